"""What the lines above a table say about it."""

from __future__ import annotations

import re
from collections.abc import Sequence

from .._units import is_unit, standard, unit_in
from ._blocks import BLANKS, COMMENT, split
from ._numbers import is_number

MAX_HEADING = 1000  # lines above a table that may speak of it
FORMULA_STARTS = ("=", "+", "-", "@")  # a spreadsheet would run a cell that starts so
_SECTION = re.compile(r"\[[^][]*\][\s,;]*")
# Keys that instruments write above their data, and that nobody gives to a column.
_KEY = re.compile(
    r"(?i)\W*(?:\w*[ _]?(?:units?|model|version)|operator|user|instrument|comments?|title"
    r"|serial[ _]?\w*|file[ _]?name)\W*"
)


def column_titles(
    heading: Sequence[str], separator: str, columns: Sequence[int], width: int
) -> dict[int, str]:
    """The title of each of `columns`, from the last lines that have a cell for each."""
    lines = [_uncommented(line).removeprefix("ColumnLabels:") for line in heading[-MAX_HEADING:]]
    lines = [line for line in lines if re.search(r"\w", line)][-4:]
    fitting = [
        None if _SECTION.fullmatch(line) else _titles(line, separator, columns, width)
        for line in lines
    ]
    found = [titles for titles in fitting[::-1] if titles is not None]
    if found and width == 2 and _ends_in_field(fitting):
        found = []
    if not found:
        return dict.fromkeys(columns, "")
    titles = found[0]
    if len(found) > 1 and _are_units(titles):
        units = {column: cell.strip("()[]") for column, cell in titles.items()}
        titles = {c: f"{name} ({units[c]})" if units[c] else name for c, name in found[1].items()}
    return titles


def _are_units(titles: dict[int, str]) -> bool:
    return any(is_unit(cell.strip("()[]")) for cell in titles.values())


def _ends_in_field(fitting: Sequence[dict[int, str] | None]) -> bool:
    """Whether the last line of two cells is a key and its value, rather than two titles.

    Titles stand right above the data or alone. Fields come in lists.
    """
    place, last = [(place, titles) for place, titles in enumerate(fitting) if titles][-1]
    key, value = (*last.values(), "")[:2]
    if _KEY.fullmatch(key[:100]) or (key.endswith((":", "=")) and not value.endswith(key[-1])):
        return True
    in_list = place > 0 and fitting[place - 1] is not None
    set_apart = place < len(fitting) - 1
    has_units_line = _are_units(last) and (place < 2 or fitting[place - 2] is None)
    return in_list and (is_number(value) or (set_apart and not has_units_line))


def block_title(heading: Sequence[str]) -> str:
    if region := _field(heading, "Region(?: Name)?"):
        return region
    lines = (_uncommented(line).strip() for line in heading)
    return next((line for line in lines if re.search(r"\w", line)), "")


def axis_title(heading: Sequence[str], column_title: str) -> str:
    """The title of x, with what the header's fields say of it."""
    title = _field(heading, "Dimension 1 name") or column_title  # as Scienta's exports name it
    stated = _field(heading, r"(?i:x[ _-]?(?:axis)?[ _-]?units?)|AxisUnit\[1\]", ":=;,\t")
    unit = standard(re.sub(r"_(?:air|vac)$", "", stated.strip(' ",;\t')))
    return f"{title or 'x'} ({unit})" if is_unit(unit) and not unit_in(title) else title


def declared_rows(heading: Sequence[str]) -> int | None:
    """The length that Scienta's and SPECS's exports announce."""
    count = _field(heading, "Dimension 1 size|Values/Curve")
    return int(count) if re.fullmatch(r"[0-9]{1,18}", count) else None


def _field(heading: Sequence[str], name: str, marks: str = ":=") -> str:
    pattern = re.compile(rf"(?:{name}) *[{marks}](.*)")
    matches = (pattern.match(_uncommented(line)) for line in heading[::-1])
    return next((match[1].strip() for match in matches if match), "")


def _uncommented(line: str) -> str:
    return line[mark.end() :] if (mark := COMMENT.match(line)) else line


def _titles(line: str, separator: str, columns: Sequence[int], width: int) -> dict[int, str] | None:
    ways = [split(line, separator)]
    if separator == BLANKS:  # where titles may hold spaces themselves
        words = re.findall(r"\S+(?: [(\[][^()\[\]]{0,20}[)\]])?", line)
        ways = [re.split(r"\t+| {2,}", line.strip()), words, *ways, line.split(",")]
        ways = [[cell.strip(' "') for cell in cells] for cells in ways]
    elif "\t" in line.strip():  # a spreadsheet changes the separator of the data alone
        ways.append(split(line, "\t"))
    for cells in ways:
        filled = [cell for cell in cells if cell]
        if len(columns) > 2 and filled == cells[:1] and not is_unit(cells[0].strip("()[]")):
            continue  # a caption, which a spreadsheet pads to the table's width
        if len(cells) == width and filled:
            titles = [cells[column] for column in columns]
        elif len(filled) == len(columns):
            titles = filled
        else:
            continue
        if not (len(titles) > 1 and titles[0].endswith((":", "=")) and is_number(titles[1])):
            return dict(zip(columns, map(_plain, titles), strict=True))
    return None


def _plain(title: str) -> str:
    title = title.lstrip("# ")
    return title[1:] if title[:1] == "'" and title[1:].startswith(FORMULA_STARTS) else title
