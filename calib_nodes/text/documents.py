"""YAML and JSON as plain data."""

import re
from pathlib import Path
from typing import Any

import yaml

from calib_nodes.errors import InputError
from calib_nodes.text.files import read_text

MAX_NESTING = 32
MAX_YAML_VALUES = 500_000
TAB_WIDTHS = (4, 2, 8)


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
        except InputError as error:
            errors.append(str(error))
    if readings and len(set(map(repr, readings))) == 1:
        return readings[0]
    line = text.count("\n", 0, tab.start()) + 1
    other = f" If that is not all: {errors[0]}" if errors and not readings else ""
    raise InputError(f"{path}, line {line} is indented with a tab: indent with spaces.{other}")


def _parsed(text: str, path: Path) -> Any:
    try:
        _check_size(text, path)
        return next((part for part in yaml.load_all(text, _Loader) if part is not None), None)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise InputError(f"{path}{line} is not valid YAML: {error.problem}") from None
    except (yaml.YAMLError, ValueError, TypeError, LookupError, AttributeError) as error:
        raise InputError(f"{path} is not valid YAML: {' '.join(str(error).split())}") from None


def _check_size(text: str, path: Path) -> None:
    """Counts values as if every alias were written out, before any of them is built."""
    count = 0
    sizes: dict[str | None, int] = {}
    opened: list[tuple[str | None, int]] = []
    for event in yaml.parse(text, _Loader):
        if isinstance(event, yaml.CollectionStartEvent):
            opened.append((event.anchor, count))
            sizes[event.anchor] = MAX_YAML_VALUES
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, before = opened.pop()
            sizes[anchor] = count - before
        count += sizes.get(event.anchor, 1) if isinstance(event, yaml.AliasEvent) else 1
        if len(opened) > MAX_NESTING or count > MAX_YAML_VALUES:
            raise InputError(
                f"{path} is over the limit of {MAX_NESTING} levels or {MAX_YAML_VALUES} values:"
                " is it the right file?"
            )
