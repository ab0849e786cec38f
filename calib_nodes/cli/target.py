"""`calib target`: a target file as a PDF at true scale."""

import argparse
from pathlib import Path

from calib_nodes.errors import InputError
from calib_nodes.methods.boards.print_sheet import board_size_m, page_size_m, pdf
from calib_nodes.methods.boards.target_file import read_targets
from calib_nodes.results.folder import put_file


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file", type=Path, metavar="FILE", help="a YAML file that describes the board"
    )
    parser.add_argument("--out", type=Path, required=True, metavar="PDF", help="the file to write")


def execute(arguments: argparse.Namespace) -> int:
    targets, out = read_targets(arguments.file), arguments.out
    # This also stops a typing error from overwriting the target file, or a result.
    if out.suffix.lower() != ".pdf" or out.is_dir():
        raise InputError(f"--out is {out}: name a file that ends in .pdf")
    put_file(out, pdf(targets))
    for target in targets:
        sizes_mm = 1000 * board_size_m(target), 1000 * page_size_m(target)
        board, page = ("{:.0f} × {:.0f} mm".format(*size) for size in sizes_mm)
        print(f"{target.kind}: a board of {board}, on a page of {page}.")
    print(f"Saved {out}. Print it at 100%, measure its ruler, and cut along the grey lines.")
    return 0
