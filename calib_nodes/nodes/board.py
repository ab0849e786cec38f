"""Finds a printed target or a plain board each time that it is held still."""

from calib_nodes.errors import InputError
from calib_nodes.methods.boards.target_file import read_targets
from calib_nodes.nodes.support.target_node import TargetNode
from calib_nodes.pipeline.job import Job, parse_corner_counts, parse_length, parse_lengths


class BoardNode(TargetNode):
    def job(self) -> Job:
        target = self.text("target", "checkerboard")
        squares, square, size = (
            self.text(name) for name in ("squares", "square_size", "board_size")
        )
        if file := self.path("target_file"):
            return Job("checkerboard", targets=read_targets(file))
        if target == "board":
            return Job("board", board_size_m=parse_lengths(size) if size else None)
        if target != "checkerboard" or not squares or not square:
            raise InputError(
                "give target_file:=FILE, target:=board, "
                "or target:=checkerboard squares:=7x5 square_size:=0.1"
            )
        return Job("checkerboard", parse_corner_counts(squares), parse_length(square))


NODE = BoardNode
