"""Tables of numbers, as editors, spreadsheets and pandas save them."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.errors import InputError
from calib_nodes.text.cells import Dialect, dialect_of
from calib_nodes.text.files import check_not_empty, read_text
from calib_nodes.text.headers import METRES, Heading, header_words, heading, known_unit

MAX_TABLE_BYTES, MAX_ROWS = 512 << 20, 50_000_000
# The dialect and the first row are inferred from this many lines, not counting comments.
SAMPLE_LINES = 60
_COMMENT = re.compile(r"(^|\s)#(?!N/A|[A-Z/0]+[!?]).*")


@dataclass(frozen=True, eq=False)
class Table:
    path: Path
    # NaN where a cell holds no number. `unread` marks those cells, to tell them from a written NaN.
    values: Array
    unread: Array
    # Each row's line number and text.
    lines: Sequence[int]
    rows: Sequence[str]
    dialect: Dialect
    # Where each column stands among a row's cells.
    places: Sequence[int]
    # One for each column, or none.
    headings: tuple[Heading, ...] = ()
    # The words just above the numbers, where they are too many or too few to be the headings.
    caption: tuple[Heading, ...] = ()

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(each.name for each in self.headings)

    @property
    def starts_with_counter(self) -> bool:
        return len(self.values) > 1 and bool((np.diff(self.values[:, 0]) == 1).all())

    def unit(self, column: int) -> str:
        return self.headings[column].unit if self.headings else ""

    def cell(self, row: int | np.integer, column: int) -> str:
        return self.dialect.cells(self.rows[int(row)])[self.places[column]]

    def numbers(self, columns: Sequence[int], rows: Array | None = None) -> Array:
        """The columns' values, for all rows or a mask. Raises if any such cell is not a number."""
        unread = self.unread[:, columns] & (True if rows is None else rows[:, None])
        for row, place in np.argwhere(unread)[:1]:
            column = columns[place]
            cell, name = self.cell(row, column), self.names[column] if self.names else ""
            found = f"holds {cell!r:.40}, which is not a plain number" if cell else "is empty"
            raise InputError(
                f"{self.path}, line {self.lines[row]}: column {name or self.places[column] + 1} "
                f"{found}: correct or delete that line"
            )
        return self.values[:, columns] if rows is None else self.values[rows][:, columns]

    def scales(self, columns: Sequence[int], units: Mapping[str, float] = METRES) -> Array | None:
        """Each column's scale in `units`, or None if no column states a unit.

        A column that states none takes the first unit that is stated.
        """
        stated = [self.unit(column) for column in columns]
        for column, unit in zip(columns, stated, strict=True):
            if unit and unit not in units:
                raise InputError(
                    f"{self.path} gives {self.names[column]} in {unit!r:.20}, which is not one of"
                    f" {', '.join(units)}: convert that column"
                )
        first = next(filter(None, stated), None)
        return None if first is None else np.array([units[unit or first] for unit in stated])

    def keeping(self, columns: Sequence[int]) -> "Table":
        return replace(
            self,
            values=self.values[:, columns],
            unread=self.unread[:, columns],
            places=[self.places[column] for column in columns],
            headings=self.headings and tuple(self.headings[column] for column in columns),
        )


def read_table(path: Path) -> Table:
    """Rows of numbers separated by spaces, tabs, commas or semicolons, under any header."""
    check_not_empty(text := read_text(path, MAX_TABLE_BYTES), path)
    if text.count("\n") > MAX_ROWS:
        raise InputError(f"{path} is over the limit of {MAX_ROWS} lines: thin it out")
    lines = text.split("\n")
    bare = [_COMMENT.sub("", line) if "#" in line else line for line in lines]
    filled = [k for k, line in enumerate(bare) if line.strip(' \t,;|"')]
    sample = [bare[k][:10_000] for k in filled[:SAMPLE_LINES]]
    dialect = dialect_of(sample)
    if dialect.separator == "\t" and len({line.count("\t") for line in sample[-8:]}) > 1:
        # The tabs only align the columns, so their number per line varies. Split on whitespace.
        dialect = replace(dialect, separator=None)
    start = _first_row(sample, dialect)
    if start is None:
        raise InputError(f"{path} holds no table of numbers: is it the right file?")
    numbers, rows = [k + 1 for k in filled[start:]], [bare[k] for k in filled[start:]]
    values, unread = _parsed(rows, numbers, dialect, path)
    table = Table(path, values, unread, numbers, rows, dialect, range(values.shape[1]))
    table = _headed(table, [line for line in lines[: filled[start]] if line.strip(' \t,;|"#')])
    # Spreadsheets leave empty columns, and pandas an unnamed one that numbers the rows.
    unnamed = [not name for name in table.names] or [True] * values.shape[1]
    spare = np.asarray(unread.all(axis=0)) & unnamed
    spare[0] |= bool(table.names) and unnamed[0]
    return table.keeping(np.flatnonzero(~spare).tolist()) if spare.any() else table


def _first_row(lines: list[str], dialect: Dialect) -> int | None:
    """The index of the first data line. A title is skipped, and so is a lone point count."""
    counts = [dialect.count_numbers(line) for line in lines]
    usual = Counter(count for count in reversed(counts) if count > 1).most_common(1)
    for k, (line, count) in enumerate(zip(lines, counts, strict=True)):
        cells = dialect.cells(line)
        leads = count > 1 and dialect.number(next(filter(None, cells))) is not None
        if count > 1 and (leads or count >= usual[0][0] - 1 > 1):
            # pandas heads columns that have no names with their numbers.
            counted = list(filter(None, cells)) == [str(n) for n in range(count)]
            if not (counted and k + 1 < len(lines) and (not cells[0] or "." in lines[k + 1])):
                return _with_spoilt_rows(k, lines, counts, dialect)
    return None


def _with_spoilt_rows(first: int, lines: list[str], counts: list[int], dialect: Dialect) -> int:
    """Move the start back over damaged rows: lines under the header that hold one number."""
    widths = [len(dialect.cells(line)) for line in lines[: first + 1]]
    while first > 1 and counts[first - 1] == 1 and len(set(widths[first - 2 : first + 1])) == 1:
        first -= 1
    return first


def _parsed(rows: list[str], lines: list[int], dialect: Dialect, path: Path) -> tuple[Array, Array]:
    if not dialect.decimal_comma:
        try:
            values = np.loadtxt(rows, ndmin=2, delimiter=dialect.separator, comments=None)
            return values, np.zeros(values.shape, bool)
        except ValueError:
            pass
    widths = Counter(len(dialect.cells(row)) for row in rows[:SAMPLE_LINES])
    width = widths.most_common(1)[0][0]
    if width * len(rows) > sum(map(len, rows)) + len(rows):
        raise InputError(f"{path} has lines of very different lengths: is it the right file?")
    values, unread = np.empty((len(rows), width)), np.zeros((len(rows), width), bool)
    for k, row in enumerate(rows):
        cells = dialect.cells(row)
        if len(cells) < width or any(cells[width:]):
            raise InputError(
                f"{path}, line {lines[k]}: {row.strip()!r:.80} has {len(cells)} cell(s), and "
                f"other lines have {width}: correct or delete that line"
            )
        found = [dialect.number(cell) for cell in cells[:width]]
        values[k] = [float(number or "nan") for number in found]
        if None in found:
            unread[k] = [number is None for number in found]
    return values, unread


def _headed(table: Table, above: list[str]) -> Table:
    """Takes the nearest line that has a name for each column, and any line of units under it."""
    width, units = table.values.shape[1], list[str]()
    for line in reversed(above[-SAMPLE_LINES:]):
        for cells in _readings(line[:10_000], table):
            if len(cells) != width:
                continue
            if not units and sum(bool(known_unit(cell)) for cell in cells) >= max(2, width / 3):
                units = [known_unit(cell) for cell in cells]
                break
            headings = [heading(cell) for cell in cells]
            if len({each.name for each in headings} - {""}) > width / 2:
                stated = zip(headings, units or [""] * width, strict=True)
                named = tuple(Heading(each.name, each.unit or unit) for each, unit in stated)
                return replace(table, headings=named)
    worded = [line for line in above if re.search("[A-Za-z]", line)]
    return replace(table, caption=tuple(map(heading, header_words("".join(worded[-1:])[:10_000]))))


def _readings(line: str, table: Table) -> list[list[str]]:
    width, words = table.values.shape[1], header_words(line.replace('"', ""))
    cells = table.dialect.cells(line)
    if table.dialect.separator is None:
        cells = re.split("[,;\t]", line)
    # A separator may end every line, or only the header.
    trailing = int(np.argmin(table.unread[:, ::-1].all(axis=0)))
    cells = cells[:width] if not any(cells[width:]) else cells
    readings = [cells, cells + [""] * trailing, words]
    # R, and pandas with spaces, write no cell at all over the index.
    return readings + [["", *each] for each in readings] * table.starts_with_counter
