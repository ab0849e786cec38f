"""A small matrix as people paste it: rows of numbers among labels and brackets."""

import re
from pathlib import Path

from calib_nodes.errors import InputError
from calib_nodes.text.cells import dialect_of

# As a spreadsheet's accounting format writes a negative number. Lines with words are labels.
BRACKETED_NUMBER = re.compile(r"\(\d*[.,]\d+\)")


def number_rows(text: str, path: Path) -> list[list[float]]:
    """The numbers of each line, from the first line that has three or more."""
    if bracketed := BRACKETED_NUMBER.search(re.sub(r"(?m)#.*|^.*[A-Za-z]{2}.*", "", text)):
        raise InputError(f"{path} has {bracketed[0]}: if that is negative, write it with a minus")
    lines = [re.sub(r"[\[\]():=]", " ", line.partition("#")[0]) for line in text.splitlines()]
    dialect = dialect_of(lines[:50])
    rows: list[list[float]] = []
    for number, line in enumerate(lines, 1):
        words = re.split(r"[\s;|\"]+" if dialect.decimal_comma else r"[\s,;|\"]+", line)
        cells = [dialect.number(word) for word in words if re.match(r"[-+]?[.,]?\d", word)]
        if None in cells and rows:
            raise InputError(f"{path}, line {number}: {line.strip()!r:.60} is not plain numbers")
        if cells and None not in cells and (rows or len(cells) > 2):
            rows.append([float(cell or 0) for cell in cells])
    return rows
