"""What `calib diff` prints."""

import math
from collections.abc import Iterator, Sequence
from itertools import groupby

from calib_nodes.methods.scene.drift import BODY_MOVES, MOVES
from calib_nodes.results.differences import AxisDifference
from calib_nodes.results.fleet import Spread
from calib_nodes.results.robot_frames import is_imu
from calib_nodes.rig.estimate import AXES

Row = tuple[str, ...]


def axis_tables(axes: Sequence[AxisDifference]) -> Iterator[str]:
    for _, group in groupby(axes, key=lambda each: each.sensor):
        own = list(group)
        rows: list[Row] = [("", "difference", "1σ", "in σ", "limit", "")]
        rows += [(_name(each), *_cells(each)) for each in own]
        yield from ("", f"{own[0].target} from {own[0].source}", *_aligned(rows))


def spread_tables(spreads: Sequence[Spread], axes: Sequence[AxisDifference]) -> Iterator[str]:
    named = {(each.sensor, each.axis): each for each in axes}
    for sensor, group in groupby(spreads, key=lambda each: each.sensor):
        rows: list[Row] = [("", "robots", "1σ of the fleet", "from the median", "to")]
        for each in group:
            first = named[sensor, each.axis]
            ends = (_amount(each.axis, value, "+") for value in (each.least, each.most))
            rows.append((_name(first), str(each.robots), _amount(each.axis, each.deviation), *ends))
        yield from ("", f"{first.target} from {first.source}", *_aligned(rows))


def exceptions(heading: str, axes: Sequence[AxisDifference]) -> Iterator[str]:
    """The axes that do not hold, by robot."""
    failing = sorted((each for each in axes if each.answer != "holds"), key=lambda e: e.robot)
    if not failing:
        yield from ("", f"{heading}: none.")
        return
    rows: list[Row] = [("robot", "sensor", "axis", "difference", "1σ", "in σ", "limit", "")]
    rows += [(each.robot, each.sensor, _name(each), *_cells(each)) for each in failing]
    yield from ("", f"{heading}:", *_aligned(rows, names=3))


def _name(each: AxisDifference) -> str:
    is_camera = each.sensor == each.target and not is_imu(each.target)
    is_optical = is_camera or "optical" in each.target
    return f"{each.axis} ({(MOVES if is_optical else BODY_MOVES)[AXES.index(each.axis)]})"


def _cells(each: AxisDifference) -> tuple[str, ...]:
    is_waived = math.isinf(each.limit)
    limit, answer = ("", "waived") if is_waived else (_amount(each.axis, each.limit), each.answer)
    if math.isinf(each.sigma):
        return "undetermined", "", "", limit, answer
    gap = _amount(each.axis, each.difference, "+")
    if not each.sigma:
        return gap, "", "", limit, answer
    ratio = f"{abs(each.difference) / each.sigma:.1f}"
    return gap, _amount(each.axis, each.sigma), ratio, limit, answer


def _amount(axis: str, value: float, sign: str = "") -> str:
    if axis in AXES[:3]:
        return f"{round(math.degrees(value), 3) + 0.0:{sign}.3f}°"
    return f"{round(1000 * value, 1) + 0.0:{sign}.1f} mm"


def _aligned(rows: Sequence[Row], names: int = 1) -> Iterator[str]:
    """The first columns are names, and stand to the left."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = (
            cell.ljust(width) if place < names else cell.rjust(width)
            for place, (cell, width) in enumerate(zip(row, widths, strict=True))
        )
        yield f"  {'  '.join(cells)}".rstrip()
