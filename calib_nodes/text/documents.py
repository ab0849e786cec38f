"""YAML and JSON as plain data."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from calib_nodes.errors import InputError
from calib_nodes.text.files import read_text

MAX_NESTING = 32
MAX_YAML_VALUES = 500_000
TAB_WIDTHS = (4, 2, 8)
# libyaml's parser is twenty times as fast. PyYAML may have been built without it.
_FAST_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)


class _OverLimitError(InputError):
    """The file is too large or too deep, so no other tab width is worth trying."""


class _Loader(yaml.SafeLoader):
    """Reads numbers as YAML 1.2 does: `1e-5` is one, and the file stems `010` and `1_2` are not."""

    yaml_implicit_resolvers = {  # noqa: RUF012
        first: [rule for rule in rules if rule[0].endswith(("bool", "null", "merge"))]
        for first, rules in yaml.SafeLoader.yaml_implicit_resolvers.items()
    }

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    problem = f"the key {key.value!r} is given twice"
                    raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
                seen.add(key.value)
        return super().construct_mapping(node, deep)


_Loader.add_implicit_resolver(
    "tag:yaml.org,2002:int", re.compile(r"[-+]?(0|[1-9][0-9]{0,30})$"), list("-+0123456789")
)
_Loader.add_implicit_resolver(
    "tag:yaml.org,2002:float",
    re.compile(
        r"[-+]?(([0-9]+\.[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?|[0-9]+[eE][-+]?[0-9]+"
        r"|\.(inf|Inf|INF|nan|NaN|NAN))$"
    ),
    list("-+.0123456789"),
)


def _opencv_matrix(loader: yaml.SafeLoader, node: Any) -> Any:
    return loader.construct_mapping(node, True)


_Loader.add_constructor("tag:yaml.org,2002:opencv-matrix", _opencv_matrix)


def read_yaml(path: Path) -> Any:
    return parse_yaml(read_text(path), path)


def parse_yaml(text: str, path: Path) -> Any:
    """The first document as plain data. JSON and OpenCV's dialect are read too."""
    text = re.sub(r"(?m)^[ \t]*(%YAML|// ).*", "", text)
    tab = re.search(r"^ *\t[ \t]*[^\s#]", text, re.MULTILINE)
    if tab is None:
        return _parsed(text.expandtabs(4), path)
    # YAML forbids tabs, but they do no harm where every width that parses gives the same data.
    readings, errors = [], []
    for width in TAB_WIDTHS:
        try:
            readings.append(_parsed(text.expandtabs(width), path))
        except _OverLimitError:
            raise
        except InputError as error:
            errors.append(str(error))
    if readings and len(set(map(repr, readings))) == 1:
        return readings[0]
    line = text.count("\n", 0, tab.start()) + 1
    other = f" If the error remains: {errors[0]}" if errors and not readings else ""
    raise InputError(f"{path}, line {line} is indented with a tab: indent with spaces.{other}")


def _parsed(text: str, path: Path) -> Any:
    try:
        try:
            _check_size(yaml.parse(text, _FAST_LOADER), path)
        except (yaml.YAMLError, UnicodeError):
            # libyaml refuses some escapes that PyYAML writes, and explains errors less well.
            _check_size(yaml.parse(text, _Loader), path)
        return next((part for part in yaml.load_all(text, _Loader) if part is not None), None)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise InputError(f"{path}{line} is not valid YAML: {error.problem}") from None
    except (yaml.YAMLError, ValueError, TypeError, LookupError, AttributeError) as error:
        raise InputError(f"{path} is not valid YAML: {' '.join(str(error).split())}") from None


@dataclass
class _Extent:
    anchor: str | None = None
    values: int = 1
    levels: int = 0


def _check_size(events: Iterable[yaml.Event], path: Path) -> None:
    """Counts values and levels as if every alias were written out, before any is built."""
    count, opened = 0, [_Extent()]
    anchored: dict[str | None, _Extent] = {}
    for event in events:
        ended = _Extent()
        if isinstance(event, yaml.CollectionStartEvent):
            opened.append(_Extent(event.anchor, 0, 1))
            # An alias to a collection from inside itself would expand forever.
            anchored[event.anchor] = _Extent(values=MAX_YAML_VALUES)
        elif isinstance(event, yaml.CollectionEndEvent):
            ended = opened.pop()
            anchored[ended.anchor] = ended
            count -= ended.values
        elif isinstance(event, yaml.AliasEvent):
            ended = anchored.get(event.anchor, ended)
        count += ended.values
        opened[-1].values += ended.values
        opened[-1].levels = max(opened[-1].levels, ended.levels + 1)
        if len(opened) - 1 + ended.levels > MAX_NESTING or count > MAX_YAML_VALUES:
            raise _OverLimitError(
                f"{path} is over the limit of {MAX_NESTING} levels or {MAX_YAML_VALUES} values:"
                " is it the right file?"
            )
