"""`calib diff`: reads two results or drawings, or a fleet's results, and compares them."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from calib_nodes.errors import InputError
from calib_nodes.methods.scene.drift import Answer
from calib_nodes.methods.scene.settings import CheckSettings
from calib_nodes.pipeline.settings import Settings
from calib_nodes.results.calibration_file import Use, parse_calibration, read_result
from calib_nodes.results.difference_text import axis_tables, exceptions, spread_tables
from calib_nodes.results.differences import AxisDifference, Differences, check_comparable, compare
from calib_nodes.results.fleet import Spread, compare_fleet, repeated_inputs
from calib_nodes.results.fleet_folder import is_fleet, result_files
from calib_nodes.results.frame_names import as_named_in, without_prefix
from calib_nodes.results.joints import printable
from calib_nodes.results.rig_rows import as_rig
from calib_nodes.results.stated_poses import Drawing, Result
from calib_nodes.results.tolerances import Tolerances, read_tolerances
from calib_nodes.solver.calibration import Calibration
from calib_nodes.text.documents import read_yaml
from calib_nodes.text.files import read_text
from calib_nodes.text.urdf import Urdf

Given = Calibration | Path | str
# One side of the comparison, before its frame names are matched to the other side's.
Loaded = tuple[str, Calibration] | Urdf


@dataclass(frozen=True)
class Diff:
    answer: Answer
    axes: tuple[AxisDifference, ...]
    # Empty unless a fleet was compared.
    spreads: tuple[Spread, ...]
    text: str

    def __str__(self) -> str:
        return self.text


def diff(
    a: Given,
    b: Given | None = None,
    tolerance: Path | str | None = None,
    settings: Settings | None = None,
    *,
    use: Use | None = None,
    xacro_arguments: Mapping[str, str] | None = None,
) -> Diff:
    tolerances = Tolerances() if tolerance is None else read_tolerances(Path(tolerance))
    given, check = [each for each in (a, b) if each is not None], (settings or Settings()).check
    fleets = [Path(g) for g in given if not isinstance(g, Calibration) and is_fleet(Path(g))]
    others = [g for g in given if isinstance(g, Calibration) or Path(g) not in fleets]
    sides = [_loaded(each, use, xacro_arguments or {}) for each in others]
    if xacro_arguments and not any(isinstance(side, Urdf) and side.is_xacro for side in sides):
        raise InputError(f"{min(xacro_arguments)}:= is for a xacro, and none is given")
    if len(fleets) == 1:
        return _of_fleet(fleets[0], use, next(iter(sides), None), tolerances, check)
    if len(sides) != 2:
        raise InputError("give two results or drawings, or one folder that holds many results")
    first, second = _side(*sides), _side(*sides[::-1])
    found = compare(first, second, tolerances, check)
    check_comparable(first, second, found)
    tolerances.check_frames(first.frames | second.frames)
    heading = f"{_described(second)}, less {_described(first)}."
    results = [side for side in (first, second) if isinstance(side, Result)]
    found = replace(found, notes=(*found.notes, *repeated_inputs(results)))
    return _worded(found, (), [heading, *axis_tables(found.axes)])


def _of_fleet(
    folder: Path,
    use: Use | None,
    reference: Loaded | None,
    tolerances: Tolerances,
    settings: CheckSettings,
) -> Diff:
    """Compare a fleet. With a `reference`, the tolerances and the answer are against it."""
    loaded = list(_robots(folder, use))
    robots = [Result(label, as_rig(without_prefix(each))) for label, each in loaded]
    found, spreads = compare_fleet(robots, Tolerances() if reference else tolerances, settings)
    lines = [f"{len(robots)} results in {folder}.", *spread_tables(spreads, found.axes)]
    lines += exceptions("Robots that stand out from the fleet", found.axes)
    frames = {frame for robot in robots for frame in robot.frames}
    if reference is not None:
        axes, objections = list[AxisDifference](), list[str]()
        for robot in loaded:
            standard = _side(reference, robot)
            own = compare(standard, _side(robot, reference), tolerances, settings)
            axes += [replace(each, robot=robot[0]) for each in own.axes]
            objections += own.objections
        found = Differences(tuple(axes), tuple(dict.fromkeys(objections)), found.notes)
        lines += exceptions(f"Robots that differ from {standard.label}", axes)
        frames |= standard.frames
    tolerances.check_frames(frames)
    return _worded(found, spreads, lines)


def _robots(folder: Path, use: Use | None) -> Iterator[tuple[str, Calibration]]:
    """Each robot's label and result. Failed runs are included, so they are not overlooked."""
    files = result_files(folder, use)
    found = [parse_calibration(read_yaml(file), str(file)) for file in files.values()]
    names = Counter(calibration.name for calibration in found)
    for place, calibration in zip(files, found, strict=True):
        name = calibration.name
        yield (name if names[name] == 1 else f"{name} ({place})") if name else place, calibration


def _loaded(given: Given, use: Use | None, xacro_arguments: Mapping[str, str]) -> Loaded:
    if isinstance(given, Calibration):
        return given.name or "the result", (use == "refined" and given.refined) or given
    path = Path(given)
    is_xml = path.suffix in (".urdf", ".xacro", ".xml")
    if is_xml or (path.is_file() and read_text(path).lstrip().startswith("<")):
        plain = Urdf(path, lenient=True)
        return Urdf(path, xacro_arguments) if plain.is_xacro else plain
    return str(path), read_result(path, use)


def _side(own: Loaded, other: Loaded) -> Result | Drawing:
    if isinstance(own, Urdf):
        recorded = () if isinstance(other, Urdf) else as_named_in(other[1], own.links).tf_tree
        return Drawing(own, recorded)
    label, calibration = own
    named = as_named_in(calibration, other.links) if isinstance(other, Urdf) else None
    return Result(label, as_rig(named or without_prefix(calibration)))


def _described(side: Result | Drawing) -> str:
    facts = (
        (side.calibration.name, side.calibration.recorded_at) if isinstance(side, Result) else ()
    )
    said = ", ".join(fact for fact in facts if fact and fact != side.label)
    return f"{side.label} ({said})" if said else side.label


def _worded(found: Differences, spreads: Sequence[Spread], lines: Sequence[str]) -> Diff:
    remarks = [f"  - {remark}" for remark in (*found.objections, *found.notes)]
    lines = [f"Diff: {found.answer}", lines[0], *remarks, *lines[1:]]
    return Diff(found.answer, found.axes, tuple(spreads), "\n".join(map(printable, lines)))
