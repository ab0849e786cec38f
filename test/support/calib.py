"""Runs the command as a user would, and compares what it gives with a known answer."""

from dataclasses import dataclass, field

import cv2
import numpy as np
import yaml

from calib_nodes.cli.main import main
from calib_nodes.geometry.poses import difference, error_deg_m


def calib(*words):
    return main([str(word) for word in words])


def refusal(capsys, *words):
    """The one line with which the command refuses."""
    capsys.readouterr()
    assert calib(*words) == 2
    (line,) = capsys.readouterr().err.splitlines()
    return line


def saved(folder, name="calibration.yaml"):
    return yaml.safe_load((folder / name).read_text("utf-8"))


def write_initial(path, T, **keys):
    path.write_text(yaml.safe_dump({"transforms": [{"T_target_source": T.tolist(), **keys}]}))
    return path


def assert_close(T, T_true, degrees, metres):
    error = error_deg_m(np.asarray(T), np.asarray(T_true))
    assert error[0] < degrees and error[1] < metres, error


def assert_honest(row, T_true, claimed=6, sigmas=3.5):
    """At least so many axes are claimed, and none wrongly."""
    assert sum(sigma is not None for sigma in (*row.sigma_deg, *row.sigma_m)) >= claimed >= 1
    error = difference(row.T_target_source, T_true)
    errors = [*np.degrees(error[:3]), *error[3:]]
    for missed, sigma in zip(errors, [*row.sigma_deg, *row.sigma_m], strict=True):
        assert sigma is None or abs(missed) < sigmas * sigma, (errors, row.sigma_deg, row.sigma_m)


@dataclass
class Frames:
    """A recording that is held in a list."""

    held: list
    is_drive: bool = True
    lidars: tuple = ("lidar",)
    cameras: tuple = ("camera",)
    tf_tree: tuple = ()
    notes: list = field(default_factory=list)

    @classmethod
    def of_views(cls, views):
        return cls([frame for view in views for frame in (view.scan, view.image)], is_drive=False)

    @property
    def frame_count(self):
        return len(self.held)

    def frames(self):
        return iter(self.held)


def write_pairs(folder, views):
    folder.mkdir()
    for view in views:
        columns = np.column_stack([view.scan.points, view.scan.intensity])
        columns.astype("<f4").tofile(folder / f"{view.name}.bin")
        cv2.imwrite(str(folder / f"{view.name}.png"), view.image.pixels.bgr())
    lens = views[0].image.intrinsics
    camera = {
        "image_width": lens.width,
        "image_height": lens.height,
        "camera_matrix": {"rows": 3, "cols": 3, "data": lens.K.ravel().tolist()},
        "distortion_model": lens.model,
        "distortion_coefficients": {"rows": 1, "cols": 5, "data": list(lens.distortion)},
    }
    (folder / "camera.yaml").write_text(yaml.safe_dump(camera))
    return folder
