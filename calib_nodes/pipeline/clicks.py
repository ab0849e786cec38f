"""Which view each of the user's clicks belongs to."""

from collections.abc import Mapping

from calib_nodes.errors import InputError
from calib_nodes.recordings.clicks import Click

# A time this near a stop still means that stop.
SLACK_S = 1.0

Spans = Mapping[str, tuple[int, int] | None]


def clicked_view(click: Click, spans_ns: Spans, first_stamp_ns: int) -> str | None:
    """Seconds are a stamp, or count from the recording's start. None: no stop was seen then."""
    if click.view in spans_ns:
        return str(click.view)
    stops = {name: span for name, span in spans_ns.items() if span is not None}
    try:
        number = float(click.view)
    except ValueError:
        number = None
    if len(stops) < len(spans_ns):
        for name in spans_ns:
            if name.replace(".", "", 1).isdecimal() and float(name) == number:
                return name
        raise InputError(
            f"--clicks names the view {click.view!r}, but the views are "
            f"{', '.join(list(spans_ns)[:8])}: use a file's stem"
        )
    for name, (first_ns, last_ns) in stops.items():
        for at_ns in () if number is None else (number * 1e9, first_stamp_ns + number * 1e9):
            if first_ns - SLACK_S * 1e9 <= at_ns <= last_ns + SLACK_S * 1e9:
                return name
    return None
