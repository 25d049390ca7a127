"""From a text file's bytes to its lines."""

from __future__ import annotations

import codecs
import re
from pathlib import Path

from ._choices import flag
from ._limits import MAX_TEXT_BYTES

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Full-width forms as East Asian keyboards type them, no-break spaces, and NUL as padding.
_PLAIN = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | {0xA0: 0x20, 0: 0x20}


def read_lines(path: Path, encoding: str | None) -> list[str]:
    """The file's lines. The last is empty if the file ends with a line break."""
    if path.stat().st_size > MAX_TEXT_BYTES:
        raise ValueError(
            f"it is no known image format, and text is limited to {MAX_TEXT_BYTES >> 20} MiB; "
            "save it as NPY"
        )
    text = _decode(path.read_bytes(), encoding).replace("\ufeff", "").rstrip("\x1a\0")
    if len(re.findall(r"[\x00-\x08]", text[:100_000])) > min(len(text), 100_000) / 100:
        raise ValueError(
            "it is binary, but not TIFF, FITS, PNG or NPY; export it in one of those, or as text"
        )
    return re.split(r"\r*\n|\r", text.translate(_PLAIN))


def _decode(content: bytes, encoding: str | None) -> str:
    encoding = encoding or _wide_encoding(content)
    if encoding is None:
        try:
            return content.decode("utf-8")
        except UnicodeDecodeError:
            # Code pages agree on digits, so a wrong guess can only misspell a title.
            return content.decode("cp1252", errors="replace")
    try:
        return content.decode(encoding)
    except LookupError:
        raise ValueError(f"{flag('encoding')} is {encoding!r}, which is not known") from None
    except UnicodeDecodeError as cause:
        raise ValueError(
            f"byte {cause.start} is not valid {encoding}; the file is truncated, or needs "
            f"another {flag('encoding')}"
        ) from None


def _wide_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # Without a mark, UTF-16 digits still have a zero in every second byte.
    head = content[:4096]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 50:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None
