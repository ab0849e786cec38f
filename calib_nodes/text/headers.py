"""A table's column names, and the units that they state."""

import re
from dataclasses import dataclass

METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001, "um": 1e-6, "km": 1e3, "ft": 0.3048, "in": 0.0254}
NANOSECONDS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
_SPELLINGS = {
    "m": "met(er|re)s?",
    "cm": "centimet(er|re)s?",
    "mm": "millimet(er|re)s?",
    "um": "[µμ]m",
    "km": "kilomet(er|re)s?",
    "ft": "feet|foot",
    "in": "inch(es)?",
    "s": "sec(ond)?s?",
    "ms": "msec|millisec(ond)?s?",
    "us": "[µμ]s|usec|microsec(ond)?s?",
    "ns": "nsec|nanosec(ond)?s?",
    "deg": "°|degs|degrees?",
    "rad": "rads|radians?",
}
_BRACKETED = re.compile(r"[\[(]([^\[\]()]*)[\])]")


@dataclass(frozen=True)
class Heading:
    # In lower case, with underscores between its words. Empty over an index column.
    name: str
    # In its short form, if it is a known one.
    unit: str = ""


def known_unit(word: str) -> str:
    word = word.lower().strip(" []()")
    return next((u for u, other in _SPELLINGS.items() if re.fullmatch(f"{u}|{other}", word)), "")


def heading(cell: str) -> Heading:
    """Reads `X (mm)`, `x[mm]`, `x_mm`, `x/mm` and `X in mm` alike."""
    bracket = _BRACKETED.search(cell)
    words = re.findall(r"[^\W_]+|°", _BRACKETED.sub(" ", cell).lower())
    if bracket:
        return Heading("_".join(words), known_unit(bracket[1]) or bracket[1].strip())
    if len(words) > 1 and (unit := known_unit(words[-1])):
        return Heading("_".join(words[:-1]).removesuffix("_in"), unit)
    return Heading("_".join(words))


def header_words(line: str) -> list[str]:
    """Split a space-separated header. A bracket stays with its name. A leading label is dropped."""
    line = re.sub(r"^[\s#%/]*([A-Za-z ]+:\s)?", "", line)
    return re.findall(r"[^\s,;|\[(]+(?:\s*[\[(][^\[\]()]*[\])])?", line)
