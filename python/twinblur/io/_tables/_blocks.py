"""Finding the tables of numbers among the lines of a text file."""

from __future__ import annotations

import csv
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

from ..._arrays import FloatArray
from ._numbers import is_missing, is_number, parse, proven_decimal

BLANKS = " "  # stands for any run of white space
SEPARATORS = ("\t", ";", "|", ",", BLANKS)  # the first wins a tie
COMMENT = re.compile(r"\s*(?:#+(?!N/A|NV\b|DIV/0!|VALUE!|NUM!|REF!)|%|//|!)\s*")
MIN_ROWS = 4  # fewer lines of numbers are taken for part of a header
AXIS_COLUMNS = 8  # x is looked for among this many
SAMPLED_LINES = 300  # to find the separator
MAX_STEPS_SKIPPED = 10  # across a break in one table


class Folded(NamedTuple):
    """Adjacent rows that are held only as numbers, and how they were read."""

    values: FloatArray  # a column for each cell that is not text
    kinds: str
    separator: str
    decimal: str | None  # None if no cell has a mark


class Lines(NamedTuple):
    """A file's lines by their number, but for rows that are folded under the line before them."""

    text: dict[int, str]
    folded: dict[int, Folded]


class Row(NamedTuple):
    line: int  # counted from 1
    cells: list[str]
    kinds: str  # for each cell: "n" for a number, "-" if it is missing, "t" for text
    folded: int = 0  # the number of rows folded under it


@dataclass
class Block:
    """Rows of one table, the lines above them, and lines of text that interrupt them."""

    rows: list[Row]
    heading: list[str] = field(default_factory=list)
    skipped: list[int] = field(default_factory=list)

    def __len__(self) -> int:
        return sum(1 + row.folded for row in self.rows)


def split(line: str, separator: str) -> list[str]:
    if separator == BLANKS:
        return [cell.strip('"') for cell in re.findall(r'"[^"]*"|[^ \t]+', line.strip())]
    cells = line.split(separator)
    if '"' in line and len(line) < csv.field_size_limit():
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def find_separator(lines: Sequence[str], decimal: str | None) -> str:
    """The separator that turns the most characters into numbers, on a sample of the lines."""
    filled = [content for content in map(_content, lines) if content.strip()]
    sample = [line[:2000] for line in filled[:: len(filled) // SAMPLED_LINES + 1]]

    scores = {
        separator: sum(_numeric_share(line, separator) ** 2 for line in sample)
        for separator in SEPARATORS
    }
    if decimal == "," and not any('"' in line for line in sample):
        del scores[","]
    if not any(scores.values()):
        return BLANKS
    scores[BLANKS] -= 0.9  # blanks also pick numbers out of titles
    return max(scores, key=lambda separator: scores[separator])


def find_runs(lines: Lines, separator: str) -> list[list[Row]]:
    """Stretches of adjacent lines that hold numbers."""
    runs: list[list[Row]] = [[]]
    for number, line in lines.text.items():
        run, cells = runs[-1], split(_content(line), separator)
        kinds = kinds_of(cells)
        # A damaged row is kept, so that it is reported rather than lost.
        damaged = bool(run) and kinds.startswith("n") and len(cells) == len(run[-1].cells)
        # Above a column, NaN is its first sample, but dashes only underline its title.
        lone_gap = kinds == "-" and (
            run[-1].kinds in "n-" and bool(cells[0]) if run else cells[0].lower().islower()
        )
        if is_row(kinds) or damaged or lone_gap:
            folded = lines.folded.get(number)
            run.append(Row(number, cells, kinds, len(folded.values) if folded else 0))
        elif run:
            runs.append([])
    return [run for run in runs if run]


def find_blocks(runs: Sequence[list[Row]], lines: Lines, separator: str) -> list[Block]:
    def between(after: int, before: int) -> dict[int, str]:
        return {number: lines.text.get(number, "") for number in range(after + 1, before)}

    blocks: list[Block] = []
    for run in map(_trimmed, runs):
        gap = between(blocks[-1].rows[-1].line, run[0].line) if blocks else {}
        text = [number for number, line in gap.items() if any(split(_content(line), separator))]
        if blocks and _continues(blocks[-1].rows, run, interrupted=bool(text)):
            blocks[-1].rows += run
            blocks[-1].skipped += text
        else:
            blocks.append(Block(run))

    tables, start = [], 0
    for block in blocks:
        if len(block.rows) >= MIN_ROWS:
            block.heading = list(between(start, block.rows[0].line).values())
            tables += _scans(block)
            start = block.rows[-1].line
    return tables


def kinds_of(cells: Sequence[str]) -> str:
    return "".join(map(_kind, cells))


def _content(line: str) -> str:
    """`line` without its comment."""
    return "" if COMMENT.match(line) else line.partition(" # ")[0].partition("\t# ")[0]


def _kind(cell: str) -> str:
    return "n" if is_number(cell) else "-" if is_missing(cell) else "t"


def is_row(kinds: str) -> bool:
    """One number beside text is a header's field; two make a row."""
    return kinds.count("n") >= (2 if "t" in kinds else 1)


def _numeric_share(line: str, separator: str) -> float:
    cells = split(line, separator)
    # In 400,25 123,5 the middle is no number with its thousands set off by a space.
    kinds = "".join("t" if separator == "," and " " in cell else _kind(cell) for cell in cells)
    if len(cells) < 2 or not is_row(kinds):
        return 0
    text = sum(len(cell) for cell, kind in zip(cells, kinds, strict=True) if kind == "t")
    return 1 - text / sum(map(len, cells))


def _trimmed(run: list[Row]) -> list[Row]:
    """`run` without the few header and summary lines at its ends that happen to hold numbers."""
    usual = Counter(row.kinds for row in run).most_common(1)[0][0]

    def fits(row: Row) -> bool:
        text_among_numbers = ("n", "t") in zip(usual, row.kinds, strict=False)
        same_size = len(row.kinds) == len(usual) or row.kinds.count("n") == usual.count("n")
        return same_size and not text_among_numbers

    start = next((index for index, row in enumerate(run[:MIN_ROWS]) if fits(row)), 0)
    stop = len(run)
    while stop > max(len(run) - MIN_ROWS, start + 1) and usual[0] + run[stop - 1].kinds[0] == "nt":
        stop -= 1
    return run[start:stop]


def one_way(cells: Sequence[str]) -> list[float]:
    """The values of `cells` if they all rise or all fall, and otherwise nothing."""
    decimal = proven_decimal(cells) or ("," if "," in "".join(cells) else ".")
    values = [value for cell in cells if (value := parse(cell, decimal)) is not None]
    steps = [after - before for before, after in pairwise(values)]
    ordered = all(step > 0 for step in steps) or all(step < 0 for step in steps)
    return values if ordered and len(values) == len(cells) else []


def positions(rows: Sequence[Row]) -> list[float]:
    """The first column that runs one way through `rows`; empty if there is none."""
    columns = zip(*(row.cells[:AXIS_COLUMNS] for row in rows), strict=False)
    return next(filter(None, map(one_way, columns)), [])


def _continues(rows: list[Row], run: list[Row], interrupted: bool) -> bool:
    """Whether `run` carries on the table of `rows` after an empty line, a comment or text."""
    if rows[-1].kinds.replace("-", "n").rstrip("t") != run[0].kinds.replace("-", "n").rstrip("t"):
        return False
    before, after = rows[-8:], run[:2]
    if len(rows[-1].cells) == 1 or not positions(before):
        return not interrupted
    steps = [abs(second - first) for first, second in pairwise(positions(before + after))]
    if len(steps) < 2:
        return bool(steps) and not interrupted
    jump = steps.pop(len(before) - 1)
    return jump <= MAX_STEPS_SKIPPED * max(steps)


def _scans(block: Block) -> list[Block]:
    """`block`, cut wherever its axis starts over."""
    rows = block.rows
    if len(rows[0].cells) < 2:
        return [block]
    for column in range(min(len(rows[0].cells), AXIS_COLUMNS)):
        cells = [row.cells[column] if column < len(row.cells) else "" for row in rows]
        starts = [index for index, cell in enumerate(cells) if cell == cells[0]]
        spans = list(pairwise([*starts, len(rows)]))
        if len(spans) == 1 and one_way(cells[: 8 * MIN_ROWS]):
            break
        if all(
            stop - start >= 2 * MIN_ROWS and one_way(cells[start:stop]) for start, stop in spans
        ):
            return [Block(rows[start:stop], block.heading, block.skipped) for start, stop in spans]
    return [block]
