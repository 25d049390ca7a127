"""What `twinblur cube` hands to the solver and writes back. A stand-in takes the solver's place."""

from pathlib import Path
from types import SimpleNamespace
from xml.etree import ElementTree

import h5py
import netCDF4
import numpy as np
import pytest
import rasterio
import tifffile
import xarray
from astropy import constants, units
from astropy.io import fits
from astropy.wcs import WCS
from numpy.testing import assert_allclose, assert_array_equal
from spectral.io import envi
from twinblur._cli import _cube, main

CUBE = np.random.default_rng(0).integers(10, 200, (5, 12, 14)).astype(float)
MICRONS = np.linspace(5, 13, 5)
THZ = np.linspace(2.5, 0.5, 5)
LIGHT = constants.c.to_value("um THz")
SKY = {"RA---TAN": (83.0, -1e-4), "DEC--TAN": (-5.0, 1e-4)}
ADDED = 0.25  # by the stand-in


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    given = SimpleNamespace()

    def solve(cube, stretch, *, axis, **options):
        vars(given).update(options, cube=np.moveaxis(cube, axis, 0), stretch=stretch, axis=axis)
        widths = np.c_[stretch, stretch] / stretch.min()
        found = SimpleNamespace(kernel_width=widths, resolution=widths / 2, exponent=1, warnings=())
        return SimpleNamespace(
            restored=np.nan_to_num(cube) + ADDED, diagnostics=found, kernel_at=lambda _: np.eye(3)
        )

    def run(command, status=0):
        found = main(["cube", *command.split()])
        given.err = capsys.readouterr().err
        assert found == status, given.err
        return given

    monkeypatch.setattr(_cube, "deconvolve_cube", solve)
    return run


def header(*axes):
    """Each axis is its name on the sky, or its type, unit, first value and step."""
    cards = fits.Header()
    for n, axis in enumerate(axes, start=1):
        values = (axis, "deg", *SKY[axis]) if axis in SKY else axis
        for key, value in zip(("CTYPE", "CUNIT", "CRVAL", "CDELT"), values, strict=True):
            cards[f"{key}{n}"] = value
        cards[f"CRPIX{n}"] = 1.0
    return cards


def microns_by_astropy(name, extension=0):
    with fits.open(name) as file:
        wcs = WCS(file[extension].header, file).spectral
        return wcs.pixel_to_world(np.arange(5)).to_value("um")


@pytest.mark.filterwarnings("ignore::astropy.utils.exceptions.AstropyWarning")
@pytest.mark.parametrize("place", [0, 1, 2])
@pytest.mark.parametrize(
    "axis",
    [
        ("WAVE", "um", 5.0, 2.0),
        ("WAVE-LOG", "Angstrom", 5000.0, 900.0),
        ("WAVE-F2W", "m", 5e-6, 5e-7),
        ("FREQ", "GHz", 300.0, -40.0),
        ("WAVN", "cm-1", 900.0, 500.0),
        ("ENER", "eV", 0.1, 0.1),
        ("VRAD", "km/s", -9e4, 4e4),
        ("VOPT", "m/s", 0.0, 4e7),
    ],
    ids=lambda axis: axis[0],
)
def test_fits_with_the_spectral_axis_anywhere(run, axis, place):
    axes = [*SKY]
    axes.insert(2 - place, axis)
    cards = header(*axes)
    cards["RESTFRQ"] = 1.42e9
    fits.writeto("a.fits", np.moveaxis(CUBE, 0, place), cards)
    given = run("a.fits -o b.fits")
    assert_array_equal(given.cube, CUBE)
    assert_allclose(given.stretch, microns_by_astropy("a.fits"))
    assert_allclose(given.stretch, microns_by_astropy("b.fits"))
    assert_array_equal(fits.getdata("b.fits"), np.moveaxis(CUBE, 0, place) + ADDED)
    assert given.err == ""


@pytest.mark.parametrize("stokes_is_last", [False, True])
def test_a_radio_cube_keeps_its_stokes_axis_and_gets_its_new_beam(run, stokes_is_last):
    axes = [("STOKES", "", 1.0, 1.0), ("FREQ", "Hz", 1e9, 2e8)][:: -1 if stokes_is_last else 1]
    stored = CUBE[None] if stokes_is_last else CUBE[:, None]
    cards = header(*SKY, *axes)
    cards["BUNIT"] = "Jy/beam"
    widths = np.linspace(2, 1, 5)
    beams = {"BMAJ": widths, "BMIN": widths, "BPA": 0 * widths, "CHAN": range(5), "POL": [0] * 5}
    table = fits.BinTableHDU(np.rec.fromarrays(beams.values(), names=list(beams)), name="BEAMS")
    fits.HDUList([fits.PrimaryHDU(stored, cards), table]).writeto("a.fits")
    given = run("a.fits -o b.fits --resolution 0.9arcsec --plot b.png")
    assert given.resolution == pytest.approx((2.5, 2.5))
    assert_allclose(given.stretch, LIGHT * 1e3 / np.linspace(1, 1.8, 5))
    restored, cards = fits.getdata("b.fits", header=True)
    assert restored.shape == stored.shape
    assert cards["BMAJ"] * 3600 == pytest.approx(0.9)
    assert_allclose(restored.squeeze(), (CUBE + ADDED) * (0.9 / widths[:, None, None]) ** 2)


@pytest.mark.filterwarnings("ignore::astropy.utils.exceptions.AstropyWarning")
def test_a_jwst_cube_with_tabulated_wavelengths(run):
    microns, samples = np.geomspace(5, 27, 5), CUBE.astype("f4")
    samples[:, :2, :3] = np.nan
    cards = header(*SKY, ("WAVE-TAB", "um", 1.0, 1.0))
    cards.update(PS3_0="WCS-TABLE", PS3_1="wavelength", BUNIT="MJy/sr")
    column = fits.Column("wavelength", "5D", "um", dim="(1,5)", array=microns.reshape(1, 5, 1))
    parts = [
        fits.PrimaryHDU(header=fits.Header({"TELESCOP": "JWST"})),
        fits.ImageHDU(samples, cards, "SCI"),
        *(fits.ImageHDU(0 * samples, name=name) for name in ("ERR", "DQ", "WMAP")),
        fits.BinTableHDU.from_columns([column], name="WCS-TABLE"),
    ]
    fits.HDUList(parts).writeto("a_s3d.fits.gz")
    assert_allclose(run("a_s3d.fits.gz").stretch, microns)
    restored, cards = fits.getdata("a_s3d_restored.fits", header=True)
    assert_array_equal(restored, samples + ADDED)
    assert (cards["TELESCOP"], cards["BUNIT"], cards["BITPIX"]) == ("JWST", "MJy/sr", -32)
    with fits.open("a_s3d_restored.fits") as file:
        assert_allclose(WCS(cards, file).all_pix2world(0, 0, range(5), 0)[2], microns)
    assert Path("a_s3d_restored.png").read_bytes().startswith(b"\x89PNG")


def test_a_velocity_without_a_rest_frequency_still_gives_ratios(run):
    fits.writeto("a.fits", CUBE, header(*SKY, ("VOPT", "km/s", 0.0, 3e4)))
    given = run("a.fits -o b.fits")
    assert_allclose(given.stretch, 1 + 3e4 * np.arange(5) / constants.c.to_value("km/s"))
    assert "no known unit" in given.err


def nexus(name, place=2, spectral=("frequency", "THz", THZ)):
    names = ["y", "x"]
    names.insert(place, spectral[0])
    with h5py.File(name, "w") as file:
        file["entry/sample/name"] = "tablet"
        file["entry/detector/data"] = np.moveaxis(2 * CUBE, 0, place).astype("i2")
        group = file.create_group("entry/data")
        group.attrs.update(NX_class="NXdata", signal="counts", axes=names)
        group["counts"] = file["entry/detector/data"]
        group["counts"].attrs["units"] = "mV"
        group["scaling_factor"], group["counts_errors"] = 0.5, np.moveaxis(CUBE, 0, place)
        axes = [spectral, ("y", "mm", -0.5 * np.arange(12)), ("x", "mm", 0.5 * np.arange(14))]
        for title, unit, values in axes:
            group[title] = values
            group[title].attrs["units"] = unit


@pytest.mark.parametrize("place", [0, 1, 2])
def test_nexus_keeps_its_tree_and_the_detector_s_own_data(run, place):
    nexus("a.nxs", place)
    given = run("a.nxs --resolution 1.5mm -o b.nxs --plot b.png")
    assert_array_equal(given.cube, CUBE)
    assert_allclose(given.stretch, LIGHT / THZ)
    assert given.resolution == pytest.approx((3, 3))
    with h5py.File("b.nxs") as file:
        group = file["entry/data"]
        assert set(group) == {"counts", "frequency", "y", "x"}
        assert_array_equal(group["counts"], np.moveaxis(CUBE, 0, place) + ADDED)
        assert group["counts"].attrs["units"] == "mV"
        assert_array_equal(file["entry/detector/data"], np.moveaxis(2 * CUBE, 0, place))
        assert file["entry/sample/name"][()] == b"tablet"


@pytest.mark.parametrize("linked", ["entry/data", "entry/data/counts", "entry/data/frequency"])
def test_files_that_nexus_links_to_are_neither_changed_nor_needed(run, linked):
    nexus("part.nxs")
    nexus("a.nxs")
    with h5py.File("a.nxs", "r+") as file:
        del file[linked]
        file[linked] = h5py.ExternalLink("part.nxs", linked)
        file.attrs["default"], file["entry"].attrs["default"] = "entry", "data"
    before = Path("part.nxs").read_bytes()
    run("a.nxs -o b.nxs")
    assert Path("part.nxs").read_bytes() == before
    Path("part.nxs").unlink()
    given = run("b.nxs -o c.npy")
    assert_array_equal(given.cube, CUBE + ADDED)
    assert_allclose(given.stretch, LIGHT / THZ)


def test_hdf5_keeps_its_dimension_scales(run):
    with h5py.File("a.h5", "w") as file:
        file["cube"], file["wavelength"] = CUBE, MICRONS
        file["wavelength"].make_scale()
        file["cube"].dims[0].attach_scale(file["wavelength"])
    assert_allclose(run("a.h5 -o b.h5").stretch, MICRONS)
    with h5py.File("b.h5") as file:
        assert_array_equal(file["cube"], CUBE + ADDED)
        assert_array_equal(file["cube"].dims[0][0], MICRONS)


@pytest.mark.parametrize(
    "format",
    ["NETCDF4", "NETCDF4_CLASSIC", "NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA"],
)
def test_packed_netcdf_keeps_its_other_variables(run, format):
    samples = np.ma.masked_greater(CUBE, 195)
    with netCDF4.Dataset("a.nc", "w", format=format) as file:
        file.setncatts({"title": "5 µm and on", "history": "recorded"})
        for name, size in {"time": None, "y": 12, "x": 14, "k": 5}.items():
            file.createDimension(name, size)
        file.createVariable("time", "f8", "time").units = "days since 2020-01-01"
        file.createVariable("k", "f8", "k").units = "cm-1"
        file.createVariable("height", "i2", ("y", "x")).scale_factor = 0.5
        signal = file.createVariable("signal", "i2", ("time", "y", "x", "k"), fill_value=-1)
        signal.setncatts({"scale_factor": 0.5, "add_offset": 9.0, "valid_max": 400, "units": "K"})
        file["time"][0], file["k"][:], file["height"][:] = 3, 1e4 / MICRONS, CUBE[0]
        signal[0] = np.moveaxis(samples, 0, 2)
    given = run("a.nc")
    assert_array_equal(given.cube, samples.filled(np.nan))
    assert_allclose(given.stretch, MICRONS)
    with netCDF4.Dataset("a_restored.nc") as file:
        assert file.data_model == format
        assert file.title == "5 µm and on"
        assert file.history.startswith("recorded\ntwinblur")
        assert file.dimensions["time"].isunlimited()
        assert (file["time"][0], file["time"].ncattrs(), file["signal"].units) == (
            3,
            ["units"],
            "K",
        )
        restored = file["signal"][0].transpose(2, 0, 1)
        assert_array_equal(restored.mask, samples.mask)
        assert_array_equal(restored.compressed(), samples.compressed() + ADDED)
        assert file["height"].dtype == "i2"
        assert_array_equal(file["height"][:], CUBE[0])


def test_netcdf_with_its_wavelengths_in_another_group(run):
    with netCDF4.Dataset("a.nc", "w") as file:
        for name, size in {"bands": 5, "down": 12, "across": 14}.items():
            file.createDimension(name, size)
        for name in ("radiance", "data/uncertainty"):
            file.createVariable(name, "f4", tuple(file.dimensions), zlib=True)[:] = CUBE
        for name, values in {"fwhm": np.arange(5, 10), "wavelengths": 1e3 * MICRONS}.items():
            line = file.createVariable(f"sensor/{name}", "f8", "bands")
            line[:], line.units, line.long_name = values, "nm", f"{name} of the band"
        file.createVariable("sensor/name", str, "bands")[:] = np.array(list("abcde"), object)
    assert "--column" in run("a.nc", 1).err
    assert_allclose(run("a.nc --column data/uncertainty -o b.nc").stretch, MICRONS)
    with netCDF4.Dataset("b.nc") as file:
        assert_array_equal(file["radiance"][:], CUBE)
        assert_array_equal(file["data/uncertainty"][:], CUBE + ADDED)
        assert_array_equal(file["sensor/wavelengths"][:], 1e3 * MICRONS)
        assert list(file["sensor/name"][:]) == list("abcde")


def save_envi(name, samples=CUBE, fields=(), **options):
    fields = {"wavelength": list(1e3 * MICRONS), "wavelength units": "Nanometers", **dict(fields)}
    envi.save_image(name, np.moveaxis(samples, 0, 2), metadata=fields, **options)


@pytest.mark.parametrize("interleave", ["bsq", "bil", "bip"])
@pytest.mark.parametrize(("dtype", "byteorder"), [("u2", 1), ("f8", 0)])
def test_envi_keeps_its_header(run, interleave, dtype, byteorder):
    place = ["UTM", 1, 1, 5e5, 4e6, 30, 30, 11, "North", "WGS-84", "units=Meters"]
    fields = {"description": "gain = 2\nsecond line", "map info": place, "fwhm": [9] * 5}
    save_envi("a.hdr", fields=fields, interleave=interleave, dtype=dtype, byteorder=byteorder)
    given = run("a.hdr -o b.img --resolution 60m")
    assert_array_equal(given.cube, CUBE)
    assert_allclose(given.stretch, MICRONS)
    assert given.resolution == pytest.approx((2, 2))
    old, new = envi.open("a.hdr"), envi.open("b.hdr")
    assert_array_equal(np.moveaxis(new.open_memmap(), 2, 0), CUBE + ADDED)
    storage = dict.fromkeys(("data type", "byte order"))
    assert new.metadata | storage == old.metadata | storage
    with rasterio.open("b.img") as file:
        assert_array_equal(file.read(), CUBE + ADDED)
        assert file.crs.to_epsg() == 32611


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
def test_envi_s_gains_bad_bands_and_ignored_values(run):
    gains, stored = np.arange(1, 6)[:, None, None], np.where(CUBE > 195, -9999, CUBE)
    fields = {"data gain values": list(gains.flat), "data offset values": [7] * 5}
    fields |= {"data ignore value": -9999, "bbl": [1, 1, 0, 1, 1], "wavelength units": "Wavenumber"}
    save_envi("a.hdr", stored, fields, dtype="i2", ext=".dat")
    given = run("a.dat")
    values, restored = np.where(stored < 0, np.nan, gains * CUBE + 7), CUBE + ADDED / gains
    values[2], restored[2] = np.nan, CUBE[2]
    assert_array_equal(given.cube, values)
    assert_allclose(given.stretch, 10 / MICRONS)
    with rasterio.open("a_restored.dat") as file:
        assert_allclose(file.read(), np.where(stored < 0, -9999, restored), rtol=1e-6)
        assert (file.scales, file.nodata) == ((1, 2, 3, 4, 5), -9999)


def test_envi_s_files_are_protected_and_checked(run):
    save_envi("a.hdr")
    assert "a.hdr is an input" in run("a.img -o a.dat --force", 1).err
    Path("b.hdr").touch()
    assert "b.hdr exists" in run("a.img -o b.img", 1).err
    Path("a.img").write_bytes(Path("a.img").read_bytes()[:-8])
    assert "truncated" in run("a.img -o c.img", 1).err
    Path("a.img").unlink()
    assert "no samples beside it" in run("a.hdr -o c.img", 1).err
    assert sorted(path.name for path in Path().iterdir()) == ["a.hdr", "b.hdr"]


def test_zarr_from_xarray(run):
    energy = ("energy", units.um.to("eV", MICRONS, units.spectral()), {"units": "eV"})
    cube = xarray.DataArray(np.moveaxis(CUBE, 0, 2), {"energy": energy}, ("y", "x", "energy"))
    cube.to_dataset(name="signal").to_zarr("a.zarr", consolidated=False)
    assert_allclose(run("a.zarr").stretch, MICRONS)
    assert_allclose(run("a_restored.nxs -o b.npy").stretch, MICRONS)


def test_wavelengths_for_files_that_have_none(run):
    np.save("a.npy", np.moveaxis(CUBE, 0, 2))
    tifffile.imwrite("a.tif", CUBE, photometric="minisblack")
    np.savetxt("bands.txt", MICRONS)
    assert "--axis, and give --wavelengths" in run("a.npy", 1).err
    assert "with --wavelengths" in run("a.tif", 1).err
    for command in ("a.npy --wavelengths bands.txt", "a.npy --stretch 5,13 --axis -1"):
        given = run(f"{command} -f -o b.npy")
        assert_array_equal(given.cube, CUBE)
        assert_allclose(given.stretch, MICRONS)
    given = run("a.tif --wavelengths 2.5 0.5 --unit THz")
    assert_allclose(given.stretch, LIGHT / THZ)
    assert_array_equal(tifffile.imread("a_restored.tif"), CUBE + ADDED)
    assert given.err == ""


@pytest.mark.parametrize(
    ("spectral", "options", "message"),
    [
        (("v", "km/s", THZ), "", "is a velocity"),
        (("Raman shift", "1/cm", THZ), "", "--wavelengths"),
        (("frequency", "THz", THZ - 0.5), "", "is 0 at index 4"),
        (("z", "mm", THZ), "", "--axis"),
        (("z", "mm", THZ), "--axis 2 --wavelengths 1 2 3", "3 values for 5 bands"),
        (("z", "mm", THZ), "--wavelengths 1 two", "takes numbers"),
        (("frequency", "", THZ), "--unit furlong", "give one such as"),
        (("frequency", "", THZ), "--mask a.nxs --exponent 2 --kernel k", "is for a fit"),
        (("frequency", "", THZ), "-o b.csv", "must end in one of .nxs"),
    ],
)
def test_refusals_name_the_cause(run, spectral, options, message):
    nexus("a.nxs", 2, spectral)
    assert message in run(f"a.nxs {options}", 1).err
    assert [path.name for path in Path().iterdir()] == ["a.nxs"]


def test_other_shapes_and_files_that_are_cut_short_are_refused(run):
    np.save("a.npy", CUBE[0])
    assert "12 x 14 samples, but a cube has" in run("a.npy", 1).err
    for format in ("NETCDF3_CLASSIC", "NETCDF4"):
        xarray.DataArray(CUBE).to_netcdf("a.nc", format=format)
        Path("a.nc").write_bytes(Path("a.nc").read_bytes()[:-1000])
        assert "truncated" in run("a.nc", 1).err


def test_a_mask_of_one_band_serves_all(run):
    nexus("a.nxs", 1)
    np.save("bad.npy", CUBE[0] > 190)
    mask = run("a.nxs --mask bad.npy -o b.nxs").mask
    assert_array_equal(mask, np.repeat(CUBE[0][:, None] > 190, 5, axis=1))


def test_titles_stay_text_in_the_figure(run):
    nexus("a.nxs", 0, ("frequency $a_{\x07 <&", "THz", THZ))
    run("a.nxs --plot a.svg")
    ElementTree.parse("a.svg")
    assert "frequency $a_{" in Path("a.svg").read_text()
