"""What the user is told, as data. Code branches on a diagnostic's `code`, never on its text."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

# The code of free text, such as a note on a recording.
NOTE = "note"


@dataclass(frozen=True)
class Diagnostic:
    # In snake_case. Scripts rely on it, so it stays when the text is reworded.
    code: str
    text: str
    # The frame that it is about, where it is about one sensor.
    sensor: str = ""
    # What was filled into the text.
    values: tuple[object, ...] = field(default=(), compare=False)

    def __str__(self) -> str:
        return self.text

    def filled(self, *values: object) -> "Diagnostic":
        """With the values in the text's `{}` fields."""
        return replace(self, text=self.text.format(*values), values=values)

    def about(self, sensor: str) -> "Diagnostic":
        return replace(self, sensor=sensor)

    def as_data(self) -> dict[str, str]:
        return {"code": self.code, "sensor": self.sensor, "text": self.text}


def has(diagnostics: Iterable[Diagnostic], *kinds: Diagnostic) -> bool:
    """Whether any has the code of one of `kinds`."""
    return any(each.code == kind.code for each in diagnostics for kind in kinds)


def without(diagnostics: Iterable[Diagnostic], *kinds: Diagnostic) -> tuple[Diagnostic, ...]:
    return tuple(each for each in diagnostics if not has([each], *kinds))


def texts(diagnostics: Iterable[Diagnostic]) -> tuple[str, ...]:
    return tuple(each.text for each in diagnostics)


def from_texts(sentences: Iterable[str], *known: Diagnostic) -> tuple[Diagnostic, ...]:
    """For input that has no codes. A sentence that is not among the `known` becomes a note."""
    by_text = {each.text: each for each in known}
    return tuple(by_text.get(text, Diagnostic(NOTE, text)) for text in sentences)
