"""Spectra and maps in text tables, as instruments and spreadsheets save them."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Callable, Iterable, Sequence
from itertools import pairwise
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._arrays import FloatArray
from .._choices import Selection, choose, flag
from .._recording import Recording, notify
from .._units import printable, unit_in
from . import _headings, _maps, _turning
from ._blocks import (
    BLANKS,
    COMMENT,
    MIN_ROWS,
    Block,
    Lines,
    Row,
    find_blocks,
    find_runs,
    find_separator,
    split,
)
from ._columns import chosen_columns, is_ordered
from ._folding import Unfold, folded, unfolded
from ._numbers import is_number, parse, proven_decimal


class Sheet(NamedTuple):
    """A text file, or a sheet of a workbook."""

    pieces: Callable[[], Iterable[str]]  # of whole lines
    name: str = ""
    separator: str | None = None


class _Table(NamedTuple):
    block: Block
    lines: Lines
    separator: str
    title: str
    turned: bool


class _Columns(NamedTuple):
    """A table's columns of numbers, by their index."""

    rows: list[Row]
    values: dict[int, FloatArray]
    titles: dict[int, str]
    decimals: dict[int, str | None]
    is_mark_proven: bool


def read(sheets: Sequence[Sheet], selection: Selection) -> Recording:
    try:
        return _read(sheets, selection, fold=True)
    except Unfold:
        pass  # leaving the handler frees what was folded
    return _read(sheets, selection, fold=False)


def _read(sheets: Sequence[Sheet], selection: Selection, fold: bool) -> Recording:
    tables = [table for sheet in sheets for table in _tables(sheet, selection, fold)]
    if selection.block is None and (found := _map(tables, selection)):
        return found
    table = _chosen_table(tables, selection)
    try:
        return _spectrum(table, _columns(table, selection), selection)
    except ValueError as cause:
        if table.turned:
            raise ValueError(f"with its rows read as columns, {cause}") from None
        raise


def _tables(sheet: Sheet, selection: Selection, fold: bool) -> list[_Table]:
    pieces = sheet.pieces()
    lines = folded(pieces, sheet.separator, selection.decimal) if fold else unfolded(pieces)
    separator = sheet.separator or find_separator(list(lines.text.values()), selection.decimal)
    runs = find_runs(lines, separator)
    blocks = find_blocks(runs, lines, separator)
    lying = _turning.lying_table(runs, has_upright=bool(blocks))
    if lines.folded:
        kept = sum(row.folded > 0 for block in blocks for row in block.rows)
        alike = all(p.separator == separator or len(p.kinds) == 1 for p in lines.folded.values())
        if lying or kept < len(lines.folded) or not alike:
            raise Unfold
    if lying:
        if blocks:
            notify(f"took line {lying[0].line} for x, and each line under it for a spectrum")
        lines = unfolded([_turning.turned(lying, separator)])
        blocks = find_blocks(find_runs(lines, separator), lines, separator)
    return [
        _Table(one, lines, separator, sheet.name or _headings.block_title(one.heading), bool(lying))
        for one in blocks
    ]


def _map(tables: Sequence[_Table], selection: Selection) -> Recording | None:
    """Scans that follow each other under one heading, if some columns give their positions."""
    blocks = [table.block for table in tables]
    if len(blocks) < 2 or any(table.lines is not tables[0].lines for table in tables):
        return None
    heading, width = blocks[0].heading, len(blocks[0].rows[0].cells)
    for block in blocks:
        is_titled = block.heading != heading and re.search(r"\w", "".join(block.heading))
        if is_titled or not 2 < width == len(block.rows[0].cells):
            return None
    skipped = sorted({line for block in blocks for line in block.skipped})
    whole = tables[0]._replace(block=Block([r for b in blocks for r in b.rows], heading, skipped))
    columns, lengths = _columns(whole, selection), list(map(len, blocks))
    lengths[0] -= len(whole.block.rows) - len(columns.rows)  # a header of numbers
    if not (steady := _maps.position_columns(columns.values, lengths)):
        return None
    for index in steady:
        _check_cells(columns.rows, index, columns.decimals[index])
        del columns.values[index]
    positions = [(columns.titles.pop(index), places) for index, places in steady.items()]
    if any("t" in row.kinds for row in columns.rows):
        notify("left out the map's columns of text")
    flat = _spectrum(whole, columns, selection, lengths[0])
    return _maps.as_map(flat, positions, lengths)


def _columns(table: _Table, selection: Selection) -> _Columns:
    block, lines, separator = table.block, table.lines, table.separator
    rows = _rectangular(block, separator, unfinished_line=next(reversed(lines.text)))
    width = len(rows[0].cells)
    columns = [index for index in range(width) if _holds_numbers(rows, index, lines)]
    if not columns:
        raise ValueError(f"the table at line {rows[0].line} has no column of numbers")
    titles = _headings.column_titles(block.heading, separator, columns, width)
    if _numbers_its_columns(rows):
        rows = rows[1:]

    proven = selection.decimal or proven_decimal([cell for row in rows for cell in row.cells])
    decimals = {
        index: selection.decimal or _decimal(rows, index, separator, proven) for index in columns
    }
    # Text in a column that is not read does no harm, so it counts as missing while choosing.
    values = {index: _column(rows, index, decimals[index], lines) for index in columns}
    return _Columns(rows, values, titles, decimals, bool(proven))


def _spectrum(
    table: _Table, columns: _Columns, selection: Selection, length: int | None = None
) -> Recording:
    """`length` is that of the first scan, if there are several."""
    block, lines, separator = table.block, table.lines, table.separator
    rows, values, titles, decimals, proven = columns
    lines.folded.clear()  # a long table must not be in memory three times
    first_scan = {index: column[:length] for index, column in values.items()}
    x_column, column = chosen_columns(first_scan, titles, selection)
    for index in (x_column, column):
        if index is not None:
            _check_cells(rows, index, decimals[index])
    if not proven and separator != ",":
        _report_assumed_mark(rows, column)
    _report_text(block, lines, separator)
    if x_column is None:
        if len(rows[0].cells) > 1 and selection.column is None and is_ordered(values[column]):
            raise ValueError(f"column {column + 1} looks like x, but no other column has numbers")
        if len({after.line - row.line - row.folded for row, after in pairwise(rows)}) > 1:
            notify("closed up empty lines in a spectrum without x; write NaN for a missing sample")
        return Recording(values[column], label=titles[column])

    x, y = values[x_column], values[column]
    if not (placed := np.isfinite(x)).all():
        numbers = np.concatenate([row.line + np.arange(1 + row.folded) for row in rows])
        first = numbers[np.argmin(placed)]
        notify(f"left out {np.count_nonzero(~placed)} row(s) without x, from line {first}")
        x, y = x[placed], y[placed]
    x_label = _headings.axis_title(block.heading, titles[x_column])
    return Recording(y, x=x, x_label=x_label, label=titles[column], unit=unit_in(x_label))


def write(file: BinaryIO, recording: Recording, separator: str, error: NDArray[Any] | None) -> None:
    """One header row, then a map's positions, x, the value and any error, with all their digits."""
    data = recording.data
    if data.ndim != 1 and not recording._is_map:
        raise ValueError(f"a table holds spectra with x, not shape {data.shape}; use .tif or .npy")
    x = (np.arange(len(data)) if recording.x is None else recording.x).astype(str).tolist()
    positions = _maps.positions_to_write(recording)
    signals = [(recording.label or "value", data)]
    signals += [] if error is None else [("standard error", error)]
    x_label = recording.x_label or ("sample" if recording.x is None else "x")
    titles = [title for title, _ in (*positions, (x_label, x), *signals)]
    text = io.TextIOWrapper(file, "utf-8", newline="")
    writer = csv.writer(text, delimiter=separator, lineterminator="\n")
    writer.writerow(map(_as_text, titles))
    for number, index in enumerate(np.ndindex(data.shape[:-1])):
        place = [[str(values[number])] * len(x) for _, values in positions]
        samples = [values[index].astype(str).tolist() for _, values in signals]
        writer.writerows(zip(*place, x, *samples, strict=True))
    text.detach()


def _as_text(title: str) -> str:
    title = " ".join(printable(title).split())
    return f"'{title}" if title.startswith(_headings.FORMULA_STARTS) or is_number(title) else title


def _chosen_table(tables: Sequence[_Table], selection: Selection) -> _Table:
    if not tables:
        raise ValueError(
            f"found no table of numbers with at least {MIN_ROWS} rows; beside text, a row needs "
            "both x and a value"
        )
    numbered = dict(enumerate(tables, start=1))
    titles = {key: table.title for key, table in numbered.items()}
    details = {
        key: f"{len(table.block)} rows from line {table.block.rows[0].line}"
        for key, table in numbered.items()
    }
    table = numbered[choose("block", selection.block, titles, details=details)]
    declared = _headings.declared_rows(table.block.heading)
    if declared is not None and len(table.block) < declared:
        raise ValueError(
            f"the header declares {declared} rows but {len(table.block)} follow; it is truncated"
        )
    return table


def _rectangular(block: Block, separator: str, unfinished_line: int) -> list[Row]:
    """The rows, all as long as the first. Cells left off the end of a row are missing."""
    rows = block.rows
    if separator == "\t" and len({len(row.cells) for row in rows}) > 1:
        filled = [[cell for cell in row.cells if cell] for row in rows]
        if len(set(map(len, filled))) == 1:  # extra tabs only line the columns up
            if any(row.folded for row in rows):
                raise Unfold
            rows = [
                Row(
                    row.line,
                    cells,
                    "".join(k for k, c in zip(row.kinds, row.cells, strict=True) if c),
                )
                for row, cells in zip(rows, filled, strict=True)
            ]
    width = len(rows[0].cells)
    needed = len(rows[0].kinds.rstrip("t-"))
    for row in rows:
        short = len(row.cells) < needed
        if short and row.line == unfinished_line:
            raise ValueError(f"it ends in the middle of line {row.line}; it is truncated")
        # Between blanks nothing shows which cell is absent, unless only x is left.
        if "n" in row.kinds[width:] or (short and separator == BLANKS and len(row.cells) > 1):
            if any(one.folded for one in rows):
                raise Unfold  # the lines that were kept may have suggested another separator
            raise ValueError(
                f"line {row.line} has {len(row.cells)} cells where line {rows[0].line} has "
                f"{width}; mend that line, or set the decimal mark with {flag('decimal')}"
            )
    return [
        row._replace(
            cells=(row.cells + [""] * width)[:width], kinds=row.kinds.ljust(width, "-")[:width]
        )
        if len(row.cells) != width
        else row
        for row in rows
    ]


def _report_text(block: Block, lines: Lines, separator: str) -> None:
    """Tell of lines that may be damaged rows: text inside the table, or numbers right above it."""
    heading = set(block.heading)
    suspects = [line for line in block.skipped if lines.text[line] not in heading]
    above = split(block.heading[-1], separator) if block.heading else []
    same_size = len(above) == len(block.rows[0].cells) > 1
    if same_size and any(map(is_number, above)) and not COMMENT.match(block.heading[-1]):
        suspects.insert(0, block.rows[0].line - 1)
    if suspects:
        notify(f"took {len(suspects)} line(s) for text rather than data, from line {suspects[0]}")


def _report_assumed_mark(rows: list[Row], index: int) -> None:
    if cell := next((row.cells[index] for row in rows if _is_marked(row, index)), ""):
        notify(f"took {cell!r} to have decimals; if it has thousands, set {flag('decimal')}")


def _is_marked(row: Row, index: int) -> bool:
    return row.kinds[index] == "n" and ("." in row.cells[index] or "," in row.cells[index])


def _folded_column(row: Row, index: int, lines: Lines) -> FloatArray | None:
    """A column of the rows that are folded under `row`, unless it was passed over as text."""
    part = lines.folded[row.line]
    if len(part.kinds) != len(row.cells):
        raise Unfold
    return (
        None
        if part.kinds[index] == "t"
        else part.values[:, index - part.kinds.count("t", 0, index)]
    )


def _holds_numbers(rows: list[Row], index: int, lines: Lines) -> bool:
    kinds = "".join(row.kinds[index] for row in rows)
    parts = (_folded_column(row, index, lines) for row in rows if row.folded)
    numbers = sum(np.count_nonzero(part == part) for part in parts if part is not None)
    return bool(kinds.count("n") + numbers > kinds.count("t"))


def _column(rows: list[Row], index: int, decimal: str | None, lines: Lines) -> FloatArray:
    """The values of a column, with NaN for text."""
    sizes = np.array([1 + row.folded for row in rows])
    values, places = np.empty(sizes.sum()), sizes.cumsum() - sizes
    values[places] = np.array([parse(row.cells[index], decimal or ".") for row in rows], float)
    for position in np.flatnonzero(sizes > 1):
        row, start = rows[position], places[position] + 1
        part = _folded_column(row, index, lines)
        if part is None or lines.folded[row.line].decimal not in (None, decimal):
            raise Unfold
        values[start : start + row.folded] = part
    values[np.isinf(values)] = np.nan  # an overflow, such as 1e999, is missing as "inf" is
    return values


def _numbers_its_columns(rows: list[Row]) -> bool:
    """Whether the first row is the header 0, 1, ... that pandas gives to untitled columns."""
    cells = [cell for cell in rows[0].cells if cell]
    if len(cells) < 2 or cells != [str(index) for index in range(len(cells))]:
        return False
    second, third = (parse(row.cells[0], ".") for row in rows[1:3])
    if not rows[0].cells[0] or second is None or third is None:
        return True
    return not 0.5 * abs(second) <= (third - second) * np.sign(second) <= 2 * abs(second) != 0


def _decimal(rows: list[Row], index: int, separator: str, proven: str | None) -> str | None:
    """A column's decimal mark, or None if its values, such as 1,234, can be read in two ways.

    `proven` is the mark that some cell of the table proves.
    """
    cells = [row.cells[index] for row in rows if row.kinds[index] == "n"]
    marked = [cell for cell in cells if "." in cell or "," in cell]
    if mark := proven and (proven_decimal(marked) or proven):
        return mark
    if not marked:
        return "."
    fixed_places = len(marked) == len(cells)
    if "," in marked[0]:
        return "," if separator == ";" and fixed_places else None
    # Thousands are not set off by dots between commas, nor in only some of a column's numbers.
    ungrouped = separator == "," or any(re.match(r"\W?\d{4}", cell) for cell in cells)
    return "." if fixed_places or ungrouped else None


def _check_cells(rows: list[Row], index: int, decimal: str | None) -> None:
    for row in rows:
        cell = row.cells[index]
        if decimal is None and _is_marked(row, index):
            raise ValueError(
                f"line {row.line}: {cell!r} may have decimals or thousands; give the decimal "
                f"mark with {flag('decimal')}"
            )
        if parse(cell, decimal or ".") is None:
            raise ValueError(
                f"line {row.line}: {cell[:40]!r} is not a number with the decimal mark "
                f"{decimal or '.'!r}; mend it, or leave the cell empty"
            )
