"""Prints each topic's figures as Markdown tables. A topic is a module in `topics`.

Its `SIMULATED` parts run once for each simulator, and its `ONCE` parts after them.
"""

import argparse
import importlib
import os
import pkgutil
from collections.abc import Sequence

from benchmarks import datasets, topics
from benchmarks.measuring import Figure, Part
from calib_nodes.allocator import keep_freed_memory
from calib_nodes.errors import InputError

SIMULATORS = {"own": "the project's own simulator", "independent": "the independent generators"}


def main() -> None:
    names = [module.name for module in pkgutil.iter_modules(topics.__path__)]
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("topics", nargs="*", help=f"any of {', '.join(names)}; by default all")
    parser.add_argument("--simulator", choices=SIMULATORS, help="default: each that is present")
    arguments = parser.parse_args()
    for name in set(arguments.topics) - set(names):
        parser.error(f"no topic {name}: choose from {', '.join(names)}")
    present = list(SIMULATORS)[: 1 + datasets.HAS_GENERATORS]
    if arguments.simulator and arguments.simulator not in present:
        parser.error("CALIB_SHARED names no folder with the generators in tools/")
    # What is timed in this process runs as it does under `calib`.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    keep_freed_memory()
    for name in arguments.topics or names:
        topic = importlib.import_module(f"{topics.__name__}.{name}")
        for simulator in [arguments.simulator] if arguments.simulator else present:
            with datasets.simulated_by(independent=simulator == "independent"):
                print_tables(f"{name}, on {SIMULATORS[simulator]}", topic.SIMULATED)
        print_tables(name, topic.ONCE)


def print_tables(title: str, parts: Sequence[Part]) -> None:
    """Rows share a table for as long as they have the same columns."""
    if parts:
        print(f"\n## {title}", flush=True)
    columns: list[str] = []
    for part in parts:
        try:
            found = part()
            for figure in [found] if isinstance(found, Figure) else found:
                if list(figure.cells) != columns:
                    columns = list(figure.cells)
                    print(f"\n{_line('', *columns)}\n|{'---|' * (1 + len(columns))}")
                print(_line(figure.what, *figure.cells.values()), flush=True)
        except (datasets.MissingError, InputError) as error:
            print(f"\nSkipped: {error}", flush=True)
            columns = []


def _line(*cells: object) -> str:
    return "|" + "".join(f" {cell} |" if cell != "" else " |" for cell in cells)


if __name__ == "__main__":
    main()
