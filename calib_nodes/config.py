"""Lays a user's values over nested, frozen settings dataclasses."""

import difflib
import math
from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

from calib_nodes.errors import InputError
from calib_nodes.text.documents import read_yaml

Settings = TypeVar("Settings")


def load_config(path: Path, defaults: Settings) -> Settings:
    values = read_yaml(path)
    try:
        return apply(defaults, {} if values is None else _without_ros_wrapping(values))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def apply(defaults: Settings, values: Mapping[str, Any]) -> Settings:
    """`values` is nested like the settings, or has dotted keys as ROS parameters do."""
    if not isinstance(values, Mapping):
        raise InputError("settings must be `key: value` lines, grouped by stage")
    known = dict(_walk(defaults))
    for key, value in _flattened(values):
        if key not in known:
            raise InputError(f"there is no setting {key!r}: {_suggestion(key, list(known))}")
        if not is_dataclass(known[key]):
            defaults = _replaced(defaults, key.split("."), _converted(key, value, known[key]))
        elif value not in (None, {}):
            example = fields(known[key])[0].name
            raise InputError(f"{key} is a group of settings: put keys such as {example} under it")
    return defaults


def described(settings: Any, prefix: str = "") -> Iterator[tuple[str, Any, str]]:
    """Each setting's dotted name, value and meaning."""
    for field in fields(settings):
        value = getattr(settings, field.name)
        if is_dataclass(value):
            yield from described(value, f"{prefix}{field.name}.")
        else:
            yield prefix + field.name, value, field.metadata["meaning"]


def _without_ros_wrapping(values: Any) -> Any:
    """Strip a ROS parameter file's wrapping, so that one file serves `--config` and the nodes."""
    if isinstance(values, dict) and len(values) == 1:
        (inner,) = values.values()
        if isinstance(inner, dict) and "ros__parameters" in inner:
            return inner["ros__parameters"] or {}
    return values


def _walk(settings: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    for field in fields(settings):
        value = getattr(settings, field.name)
        yield prefix + field.name, value
        if is_dataclass(value):
            yield from _walk(value, f"{prefix}{field.name}.")


def _flattened(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in values.items():
        if isinstance(value, Mapping) and value:
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def _suggestion(key: str, known: list[str]) -> str:
    misplaced = [name for name in known if name.split(".")[-1] == key.split(".")[-1]]
    close = difflib.get_close_matches(key.lower(), misplaced or known, 1, 0 if misplaced else 0.6)
    leaves = {name.split(".")[-1]: name for name in known}
    close += [leaves[leaf] for leaf in difflib.get_close_matches(key.split(".")[-1], leaves, 1)]
    if close:
        return f"did you mean {close[0]!r}?"
    return "choose from " + ", ".join(name for name in known if "." not in name)


def _replaced(settings: Any, names: list[str], value: Any) -> Any:
    if len(names) > 1:
        value = _replaced(getattr(settings, names[0]), names[1:], value)
    return replace(settings, **{names[0]: value})


def _converted(key: str, value: Any, default: Any) -> Any:
    """The value in the type of its default."""
    if default is None:
        return tuple(value) if isinstance(value, list) else value
    if isinstance(default, tuple) and isinstance(value, list | tuple):
        return tuple(_converted(key, item, default[0] if default else None) for item in value)
    if type(default) in (int, float) and type(value) in (int, float):
        if not math.isfinite(value) or value < 0 or value == 0 < default:
            raise InputError(f"{key} cannot be {value}: its default is {default}")
        if isinstance(default, float) or value == int(value):
            return type(default)(value)
    if type(value) is type(default):
        return value
    kinds = {bool: "true or false", int: "a whole number", float: "a number", tuple: "a list"}
    wanted = kinds.get(type(default), "text")
    raise InputError(f"{key} must be {wanted}, like its default {default!r}, not {value!r:.60}")
