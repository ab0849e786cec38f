"""Splits a table's lines into cells, and parses the cells as numbers."""

import csv
import re
from dataclasses import dataclass

SEPARATORS = (";", "\t", "|", ",")
_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d{1,4})?|nan|inf(inity)?)", re.I | re.A)
_GROUPED = re.compile(r"[-+]?\d{1,3}(,\d{3})+\.\d+|[-+]?\d{1,3}(,\d{3}){2,}", re.A)
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}(\.\d{3})+")
_SWAPPED_MARKS = str.maketrans(",.", ".,")


@dataclass(frozen=True)
class Dialect:
    # None: any run of spaces.
    separator: str | None
    decimal_comma: bool = False

    def cells(self, line: str) -> list[str]:
        if self.separator is None:
            return line.replace('"', " ").split()
        if '"' not in line:
            return [cell.strip() for cell in line.split(self.separator)]
        reader = csv.reader([line[:100_000]], delimiter=self.separator, skipinitialspace=True)
        return [cell.strip() for cell in next(reader)]

    def number(self, cell: str) -> str | None:
        """The cell as Python spells a number, or None. With decimal commas,
        1.234 is read as 1234.
        """
        cell = cell.strip("'")
        if self.decimal_comma and ("," in cell or _THOUSANDS.fullmatch(cell)):
            cell = cell.translate(_SWAPPED_MARKS)
        if _NUMBER.fullmatch(cell):
            return cell
        return cell.replace(",", "") if _GROUPED.fullmatch(cell) else None

    def count_numbers(self, line: str) -> int:
        return sum(self.number(cell) is not None for cell in self.cells(line))


def dialect_of(lines: list[str]) -> Dialect:
    """The dialect under which the most characters of these lines parse as numbers."""

    def score(dialect: Dialect) -> int:
        rows = ([c for c in dialect.cells(line) if dialect.number(c)] for line in lines)
        return sum(len(cell) for row in rows if len(row) > 1 for cell in row)

    dialects = [Dialect(s, comma) for s in (*SEPARATORS, None) for comma in (False, True)]
    return max(dialects, key=score)
