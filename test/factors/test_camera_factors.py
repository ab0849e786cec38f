import numpy as np
import pytest

from calib_nodes.estimation.factors import Linearization
from calib_nodes.factors.landmark_on_plane import STANDOFF, STANDOFFS_M, Contacts, on_plane_rows
from calib_nodes.factors.reprojection import Reprojection
from calib_nodes.geometry.poses import cross, invert, lengths, pose, rotation_matrix, unit
from calib_nodes.model.camera_path import DELAYS, ZOOMS, CameraPath
from calib_nodes.model.landmarks import LANDMARKS, Landmarks, Sightings
from calib_nodes.model.planes import PLANES, Planes
from calib_nodes.rig.camera_model import LENS_SIGMAS, CameraModel
from calib_nodes.rig.keys import CLOCK, DRIFT, LENS, POSE, READOUT
from calib_nodes.rig.ripples import BUMPS, RIPPLES
from calib_nodes.simulation.rig import make_rig

from support.bundles import assert_row_jacobians, no_steps, spline_along, stepped, swaying

EYE, COUNT, SPLINE = "eye", 12, spline_along()
STAMPS_S, DELAYS_S = np.array([0.1, 0.23, 0.36, 0.5]), np.array([2, -1, 0, 3]) / 1000
AGES_S, LAG_S, DRIFT_RATE, READOUT_S = STAMPS_S + 20, 0.02, 1e-4, 0.03
T_CAMERA_BODY = make_rig(1).T_camera_lidar()
TRUTH = {
    key.of(EYE): value
    for key, value in {
        POSE: T_CAMERA_BODY,
        CLOCK: np.array([LAG_S]),
        DRIFT: np.array([DRIFT_RATE]),
        READOUT: np.array([READOUT_S]),
        LENS: LENS_SIGMAS,
        RIPPLES: np.zeros(2 * (1 + BUMPS)),
        DELAYS: DELAYS_S,
        ZOOMS: np.zeros(len(DELAYS_S)),
        LANDMARKS: np.zeros((COUNT, 3)),
    }.items()
}


def path_at(values, fisheye=False, spline=SPLINE):
    model = CameraModel(make_rig(1, fisheye=fisheye).intrinsics)
    times = STAMPS_S, AGES_S, values[DELAYS.of(EYE)]
    return CameraPath(EYE, model, spline, values, *times, zooms=values[ZOOMS.of(EYE)])


def landmarks_ahead():
    T = SPLINE.at(np.array([0.3])).T[0] @ invert(T_CAMERA_BODY)
    ways = np.random.default_rng(0).uniform([-1, -0.8, 3], [1, 0.8, 6], (COUNT, 3)) @ T[:3, :3].T
    return Landmarks(np.tile(T[:3, 3], (COUNT, 1)), unit(ways), 1 / lengths(ways))


def sightings_of(landmarks, lens):
    """By a rolling shutter: a pixel's row sets the instant, which in turn moves the pixel."""
    keyframes, own = np.mgrid[: len(STAMPS_S), :COUNT].reshape(2, -1)
    middles_s, rows_s = (STAMPS_S + LAG_S + DRIFT_RATE * AGES_S + DELAYS_S)[keyframes], 0.0
    for _ in range(5):
        T = T_CAMERA_BODY @ invert(SPLINE.at(middles_s + rows_s).T)
        seen = np.einsum("nij,nj->ni", T[:, :3, :3], landmarks.points[own]) + T[:, :3, 3]
        pixels = lens.project(seen)
        rows_s = READOUT_S * (pixels[:, 1] / lens.height - 0.5)
    return Sightings(own, keyframes, pixels, np.random.default_rng(1).normal(size=(len(own), 2, 2)))


@pytest.mark.parametrize("fisheye", [False, True])
def test_a_reprojection_is_zero_at_the_truth_and_has_the_right_jacobians(fisheye):
    landmarks = landmarks_ahead()
    sightings = sightings_of(landmarks, path_at(TRUTH, fisheye).lens)

    def projected(at):
        path = path_at(at, fisheye, stepped(SPLINE, at))
        return Reprojection(path, landmarks.moved(at[LANDMARKS.of(EYE)]), sightings)

    values, weights = TRUTH | no_steps(SPLINE), np.linspace(0.5, 2, len(sightings))
    assert np.abs(projected(values).errors_px).max() < 0.02
    assert_row_jacobians(
        lambda at: projected(at).linearize(weights), values, inexact=[READOUT.of(EYE)]
    )


def test_the_readout_s_jacobian_is_that_of_the_steady_motion():
    """It leaves vibration out on purpose, and so is exact only where there is none."""

    def steady(times_s):
        R = rotation_matrix(np.outer(times_s, [0.1, -0.1, 0.4])) @ swaying([0.0])[0, :3, :3]
        return pose(R, np.outer(times_s, [0.8, 0.3, 0.1]))

    landmarks, spline, key = landmarks_ahead(), spline_along(steady), READOUT.of(EYE)
    sightings = sightings_of(landmarks, path_at(TRUTH).lens)

    def rows_at(at):
        projected = Reprojection(path_at(TRUTH | at, spline=spline), landmarks, sightings)
        residuals, jacobians = projected.linearize(np.ones(len(sightings)))
        return Linearization(residuals, {key: jacobians[key]})

    assert_row_jacobians(rows_at, {key: TRUTH[key]})


def test_a_landmark_behind_the_camera_has_no_weight():
    landmarks, path = landmarks_ahead(), path_at(TRUTH)
    sightings = sightings_of(landmarks, path.lens)
    landmarks.directions[0] *= -1
    projected, lost = Reprojection(path, landmarks, sightings), sightings.landmarks == 0
    rows = projected.linearize(np.ones(len(sightings)))
    assert projected.is_lost.tolist() == lost.tolist() and not projected.residuals[lost].any()
    assert rows.jacobians[POSE.of(EYE)].any(axis=1).tolist() == (~lost).repeat(2).tolist()


@pytest.mark.parametrize("planes_each", [1, 2])
def test_a_landmark_on_its_planes_has_the_right_distances_and_jacobians(planes_each):
    landmarks, random = landmarks_ahead(), np.random.default_rng(2)
    points = landmarks.points.repeat(planes_each, axis=0)
    normals = unit(random.normal(size=points.shape))
    centres = points + cross(normals, random.normal(size=points.shape))
    planes, own = Planes(centres, normals, *[None] * 4), np.arange(len(points))
    contacts = Contacts.on(np.arange(COUNT), own.reshape(COUNT, -1), normals[:, 2])
    standoffs_m, sigmas_m = contacts.standoffs_m(0.01), np.linspace(0.002, 0.02, len(own))

    def rows_at(at):
        moved = landmarks.moved(at[LANDMARKS.of(EYE)]), planes.moved(at[PLANES])
        return on_plane_rows(path_at(TRUTH | at), contacts, *moved, standoffs_m, sigmas_m)

    values = {
        LANDMARKS.of(EYE): np.zeros((COUNT, 3)),
        STANDOFF.of(EYE): np.zeros(STANDOFFS_M.size),
        PLANES: np.zeros((len(own), 3)),
    }
    assert_row_jacobians(rows_at, values)
    pushed_back = {**values, PLANES: np.tile([-0.03, 0, 0], (len(own), 1))}
    assert rows_at(pushed_back).residuals * sigmas_m == pytest.approx(np.full(len(own), 0.03))
