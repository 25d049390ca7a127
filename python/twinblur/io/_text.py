"""From a text file's bytes to its lines."""

from __future__ import annotations

from collections.abc import Iterator
from math import inf
from pathlib import Path

from ._choices import flag
from ._limits import MAX_SPECTRUM_SAMPLES, MAX_TEXT_BYTES

PIECE_LETTERS = 2**18  # a long file is never in memory whole
MAX_LINES = MAX_SPECTRUM_SAMPLES + 2**16  # with room for a header
# Code pages agree on digits, so taking any for Windows-1252 can only misspell a title.
OF_BYTES = ["utf_8", "latin_1"]  # the second stands for all code pages, and takes any byte
OF_WORDS = ["utf_16", "utf_16_le", "utf_16_be", "utf_32"]
# Full-width forms as East Asian keyboards type them, no-break spaces, and NUL as padding.
_PLAIN = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | {0xA0: " ", 0: " ", 0xFEFF: ""}


def encoding_of(content: bytes) -> str:
    from charset_normalizer import from_bytes

    # It ranks by language, of which a unit has none. So what is valid UTF-8 is taken for that.
    candidates = OF_BYTES + OF_WORDS * (b"\0" in content.rstrip(b"\0"))
    found = from_bytes(content, threshold=inf, cp_isolation=candidates, preemptive_behaviour=False)
    best, *others = (name for match in found for name in match.could_be_from_charset)
    return best if best != "latin_1" else "utf_8" if "utf_8" in others else "cp1252"


class Text:
    """A text file in any encoding, with any line ends."""

    def __init__(self, path: Path, encoding: str | None) -> None:
        if (size := path.stat().st_size) > MAX_TEXT_BYTES:
            raise ValueError(
                f"it is in no known binary format, and text is limited to {MAX_TEXT_BYTES >> 20} "
                "MiB; save it as NPY"
            )
        with path.open("rb") as file:
            sample = file.read(min(size, PIECE_LETTERS) // 4 * 4)
        while sample[-1:] >= b"\x80":  # so that it ends with a whole character in any encoding
            sample = sample[:-4]
        self._path, self._encoding = path, encoding or encoding_of(sample)
        start = self.head()[:100_000]
        controls = sum(map(start.count, map(chr, range(9))))
        if controls > len(start) / 100 or len(start.encode("ascii", "ignore")) < len(start) / 10:
            raise ValueError(
                "it is binary, but in no format that is read; export it as text, TIFF or NPY"
            )
        if size > MAX_LINES and sum(piece.count("\n") for piece in self.pieces()) > MAX_LINES:
            raise ValueError(f"text is limited to {MAX_SPECTRUM_SAMPLES} lines; save it as NPY")

    def pieces(self) -> Iterator[str]:
        """The text in pieces of whole lines. Only the last does not end with a line break."""
        rest = ""
        try:
            with self._path.open(encoding=self._encoding, errors="replace", newline="\n") as file:
                while piece := file.read(PIECE_LETTERS) + file.readline():
                    lines, ending, rest = plain(piece).rpartition("\n")
                    if ending:
                        yield lines + ending
        except (LookupError, UnicodeError) as cause:
            raise ValueError(f"it needs another {flag('encoding')}: {cause}") from None
        if rest.endswith("\ufffd"):
            raise ValueError("it ends in the middle of a character; it is truncated")
        yield rest

    def lines(self) -> list[str]:
        """All lines. The last is empty if the file ends with a line break."""
        return "".join(self.pieces()).split("\n")

    def head(self) -> str:
        """The first lines, which tell the format."""
        return next(self.pieces())


def plain(text: str) -> str:
    text = text.rstrip("\x1a\0")
    if not text.isascii() or "\0" in text:
        text = text.translate(_PLAIN)
    # CR CR LF comes of writing CR LF through a file that is open as text on Windows.
    for ending in ("\r\r\n", "\r\n", "\r") if "\r" in text else ():
        text = text.replace(ending, "\n")
    return text
