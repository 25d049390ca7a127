"""The commands' options and help."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import Any, NoReturn, get_args

from .._inputs._options import Prior
from .._native import __version__

EXAMPLES = """examples:
  twinblur demo
  twinblur deconvolve slit_50um.txt slit_100um.txt --stretch 2 -o sharp.csv --plot sharp.png
  twinblur cube scan.nxs
"""
DECONVOLVE_EXAMPLES = """examples:
  twinblur deconvolve slit_50um.txt slit_100um.txt --stretch 2 -o sharp.csv --plot sharp.png
  twinblur deconvolve scan.vms scan.vms --block 2 --block 3 --stretch 1.5 -o sharp.csv
  twinblur deconvolve map250.fits map500.fits --wavelengths 250 500 -o sharp.fits
  twinblur deconvolve open.tif stopped.tif --stretch 2 --save-kernel lens.json
"""
APPLY_EXAMPLES = """examples:
  twinblur apply lens.json frames/*.tif -o sharp
  twinblur apply slit.json map.wdf -o sharp
  twinblur apply slit.json a_50um.txt b_50um.txt --wide a_100um.txt b_100um.txt -o sharp
"""
CUBE_EXAMPLES = """examples:
  twinblur cube galaxy_s3d.fits
  twinblur cube scan.nxs --exponent auto -o sharp.nxs --plot sharp.png --save-kernel beam.json
  twinblur cube next_scan.nxs --kernel beam.json
  twinblur cube stack.tif --wavelengths 0.5 2 --unit THz
"""


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        layout = argparse.RawDescriptionHelpFormatter
        super().__init__(formatter_class=layout, allow_abbrev=False, **options)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"twinblur: error: {message}\nSee '{self.prog} --help'.\n")


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="twinblur",
        description="Blind deconvolution from two recordings whose kernels differ by a stretch.",
        epilog=EXAMPLES,
    )
    parser.add_argument("--version", action="version", version=f"twinblur {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str, usage: str, examples: str = "") -> argparse.ArgumentParser:
        usage = f"twinblur {name} {usage} [options]"
        added = commands.add_parser(
            name, prog=f"twinblur {name}", usage=usage, help=purpose, epilog=examples
        )
        added.description = f"{purpose.capitalize()}."
        added.add_argument("-f", "--force", action="store_true", help="replace existing outputs")
        added.add_argument("-q", "--quiet", action="store_true", help="print only what is wrong")
        return added

    purpose = "recover the object and the kernel from two recordings"
    _deconvolve(
        command("deconvolve", purpose, "NARROW WIDE --stretch M -o OUT", DECONVOLVE_EXAMPLES)
    )
    purpose = "restore many files with a saved kernel"
    _apply(command("apply", purpose, "KERNEL FILE... -o FOLDER", APPLY_EXAMPLES))
    purpose = "restore one spectral cube whose kernel widens with the wavelength"
    _cube(command("cube", purpose, "FILE [-o OUT]", CUBE_EXAMPLES))
    demo = command("demo", "run three simulated experiments and draw them", "[-o FIGURE]")
    demo.add_argument(
        "-o", "--output", type=Path, default=Path("twinblur-demo.png"), metavar="FIGURE",
        help="default: %(default)s",
    )  # fmt: skip
    return parser


def _deconvolve(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("narrow", type=Path, metavar="NARROW", help="the sharper recording")
    parser.add_argument("wide", type=Path, metavar="WIDE", help="the more blurred recording")
    add = parser.add_mutually_exclusive_group(required=True).add_argument
    add("--stretch", type=stretch, metavar="M", help="wide kernel over narrow: 2, 2,1.5 or auto")
    add("--wavelengths", type=float, nargs=2, metavar=("L1", "L2"), help="a stretch of L2 / L1")

    add = parser.add_argument_group("outputs").add_argument
    add("-o", "--output", type=Path, metavar="OUT", help=".csv, .tif, .fits, .nxs or .npy")
    add("--plot", type=Path, metavar="PNG", help="a figure: .png, .pdf or .svg")
    add("--report", type=Path, metavar="JSON", help="the diagnostics")
    add("--save-kernel", type=Path, metavar="JSON", help="the kernel, for 'twinblur apply'")
    _reading(parser)

    add = parser.add_argument_group("solving (all automatic by default)").add_argument
    add("--method", choices=["direct", "product"], default="direct", help="product is the paper's")
    _restoring(add)
    add("--noise", type=noise, metavar="SIGMA", help="one value, one per recording, or poisson")
    add("--mask", type=Path, metavar="FILE", help="like NARROW, and not 0 where a sample is bad")
    add("--kernel-size", type=whole_numbers, metavar="N", help="the narrow kernel's, in samples")
    add("--shared-kernel", type=Path, metavar="FILE", help="a known blur in all, on their grid")
    add("--textbook", action="store_true", default=None, help="one kernel, gain and shift")
    add("--time-limit", type=float, metavar="SECONDS", help="for the search for the model")
    add("--axes", type=whole_numbers, metavar="I,J", help="the blurred axes, counted from 0")
    add("--errors", action="store_true", default=None, help="also give standard errors")
    add("--stretch-error", type=float, metavar="SIGMA", help="the stretch's standard error")
    add("--more", nargs=2, action="append", metavar=("FILE", "M"), help="a further recording")

    add = parser.add_argument_group("the paper's method (--method product)").add_argument
    add("--terms", type=int, metavar="N", help="where to cut the products")
    add("--tolerance", type=float, metavar="SHARE", help="the error that the cut may leave")
    add("--kernel-regularization", type=float, metavar="ALPHA", help="the kernel's weight")
    add("--harmonics", type=int, metavar="N", help="keep only the first N harmonics")
    add(
        "--threshold", type=float, metavar="SHARE", help="zero what is under this share of the peak"
    )


def _apply(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("kernel", type=Path, metavar="KERNEL", help="from 'twinblur deconvolve --save-kernel'")
    add("files", type=Path, nargs="+", metavar="FILE", help="recordings through the narrow kernel")
    add("-o", "--output", type=Path, required=True, metavar="FOLDER", help="made if it is absent")
    add("--wide", type=Path, nargs="+", metavar="FILE", help="a wide recording for each FILE")
    add(
        "--format",
        choices=["csv", "tif", "fits", "nxs", "npy"],
        help="default: one like the input's",
    )
    _reading(parser)
    add = parser.add_argument_group("solving").add_argument
    _restoring(add)
    add("--fixed-filter", action="store_true", help="do not follow each frame's noise")


def _cube(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE", help="FITS, NeXus, netCDF, ENVI, ...")
    hint = "Without any, NAME_restored and its figure are written in the working folder."
    add = parser.add_argument_group("outputs", hint).add_argument
    add("-o", "--output", type=Path, metavar="OUT", help="as FILE, or .fits, .nxs, .tif or .npy")
    add("--plot", type=Path, metavar="PNG", help="a figure: .png, .pdf or .svg")
    add("--report", type=Path, metavar="JSON", help="the diagnostics")
    add("--save-kernel", type=Path, metavar="JSON", help="the estimate, for --kernel")

    add = parser.add_argument_group("reading (by default as the file says)").add_argument
    add(
        "--wavelengths", "--stretch", nargs="+", metavar="L",
        help="of the first and the last band, of each, or a file that lists them",
    )  # fmt: skip
    add("--unit", help="of those, or of the file's axis: um, nm, THz, cm-1, eV, ...")
    add("--axis", type=int, choices=range(-3, 3), metavar="I", help="of the bands, counted from 0")
    add("--column", type=number_or_title, metavar="NAME", help="the variable or array")
    add("--block", type=number_or_title, metavar="NAME", help="the FITS extension or NeXus group")

    add = parser.add_argument_group("solving").add_argument
    add("--exponent", type=exponent, metavar="P", help="width goes as wavelength^P: 1, or auto")
    add("--kernel", type=Path, metavar="JSON", help="apply a saved estimate, and fit none")
    add("--mask", type=Path, metavar="FILE", help="like FILE or one band; not 0 where it is bad")
    add("--time-limit", type=float, metavar="SECONDS", help="for the fit")
    _resolving(add)


def _reading(parser: argparse.ArgumentParser) -> None:
    hint = "Give one of the first four twice to set it for narrow and wide separately."
    add = parser.add_argument_group("reading", hint).add_argument
    choice: dict[str, Any] = {"type": number_or_title, "action": "append", "metavar": "NAME"}
    add("--column", **choice, help="the signal's column, by title or by number from 1")
    add("--x-column", **choice, help="the column of x")
    add("--block", **choice, help="the table, sheet, spectrum, image or FITS extension")
    add("--channel", **choice, help="the one channel of an image to use")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark, . or ,")
    add("--encoding", metavar="NAME", help="the code page of a text file's titles")
    add(
        "--range", "--x-range", type=float, nargs=2, metavar=("X1", "X2"), help="part of a spectrum"
    )


def _restoring(add: Any) -> None:
    add("--prior", choices=get_args(Prior), help="what the object is like")
    add("--nonnegative", action="store_true", default=None, help="keep the result at 0 or above")
    add("--boundary", choices=["open", "zero", "periodic"], help="what lies past the frame")
    add("--regularization", type=float, metavar="R", help="a factor on the strength (product: h)")
    _resolving(add)


def _resolving(add: Any) -> None:
    add(
        "--resolution", type=widths, metavar="FWHM",
        help="of the Gaussian that a point becomes: in samples, or as 12arcsec; per axis as 3,2",
    )  # fmt: skip
    add("--workers", type=int, metavar="N", help="the number of threads")


# argparse names these functions in its messages, as in "invalid numbers value".
def numbers(text: str) -> float | tuple[float, ...]:
    values = tuple(map(float, text.split(",")))
    return values if len(values) > 1 else values[0]


def whole_numbers(text: str) -> int | tuple[int, ...]:
    values = tuple(map(int, text.split(",")))
    return values if len(values) > 1 else values[0]


def stretch(text: str) -> str | float | tuple[float, ...]:
    return text if text == "auto" else numbers(text)


def exponent(text: str) -> str | float:
    return text if text == "auto" else float(text)


def widths(text: str) -> list[str]:
    return text.split(",")


def noise(text: str) -> str | float | tuple[float, ...]:
    return text if text == "poisson" else numbers(text)


def number_or_title(text: str) -> int | str:
    """0500 is a title, if there is one like it."""
    return int(text) if text.isdecimal() and text == str(int(text)) else text
