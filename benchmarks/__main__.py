"""Prints each topic's figures as a Markdown table. A topic is a module in `topics`."""

import argparse
import importlib
import os
import pkgutil

from benchmarks import topics
from calib_nodes.allocator import keep_freed_memory


def main() -> None:
    names = [module.name for module in pkgutil.iter_modules(topics.__path__)]
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("topics", nargs="*", help=f"any of {', '.join(names)}; by default all")
    chosen = parser.parse_args().topics or names
    for name in set(chosen) - set(names):
        parser.error(f"no topic {name}: choose from {', '.join(names)}")
    # What is timed in this process runs as it does under `calib`.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    keep_freed_memory()
    for name in chosen:
        print(f"\n## {name}\n\n| what | measured |\n|---|---|", flush=True)
        for figure in importlib.import_module(f"benchmarks.topics.{name}").measure():
            print(f"| {figure.what} | {figure.measured} |", flush=True)


if __name__ == "__main__":
    main()
