"""Which corners are taken to lie on the lidar's planes, and how closely."""

import numpy as np
import pytest

from calib_nodes.adjustment.contacts import contact_sigmas_m
from calib_nodes.adjustment.corners import settled
from calib_nodes.adjustment.landmark_set import LandmarkSet
from calib_nodes.adjustment.variables import RigVariables
from calib_nodes.factors.landmark_on_plane import Contacts
from calib_nodes.geometry.poses import lengths, pose, rotation_matrix, unit
from calib_nodes.model.camera_path import CameraPath
from calib_nodes.model.landmarks import Landmarks, Sightings
from calib_nodes.rig.camera_model import CameraModel
from calib_nodes.rig.estimate import Estimate
from calib_nodes.simulation.rig import R_BODY_OPTICAL, make_rig

from support.bundles import mapped_room, spline_along


def test_a_corner_takes_its_wall_but_not_beside_another_face_or_in_mid_air():
    def sideways(times_s):
        return pose(
            rotation_matrix(np.outer(times_s, [0, 0, 0])),
            np.outer(times_s, [0, 1, 0]) + np.array([-2, -0.3, 1]),
        )

    rig, lens, stamps_s = RigVariables("lidar"), make_rig().intrinsics, np.linspace(0, 0.6, 5)
    rig.add_mount("eye", Estimate.around(pose(R_BODY_OPTICAL.T), 1.0, 0.1))
    rig.add_camera("eye", lens)
    times = stamps_s, stamps_s, 0 * stamps_s
    path = CameraPath("eye", CameraModel(lens), spline_along(sideways), rig.values, *times)
    # On the far wall, on the cupboard, on the floor, at the cupboard's foot, and in mid-air.
    points = np.array([[4, 2, 1.5], [1.5, 0, 1], [0.5, 0.5, 0], [1.5, 0, 0.03], [0, 0.5, 1.2]])
    keyframes, own = np.mgrid[: len(stamps_s), : len(points)].reshape(2, -1)
    pixels = lens.project(path.in_camera(points[own], keyframes))
    sightings = Sightings(own, keyframes, pixels, np.tile(2 * np.eye(2), (len(own), 1, 1)))
    anchors = np.tile([-2.0, 0, 1], (len(points), 1))
    too_far = Landmarks(anchors, unit(points - anchors), 0.9 / lengths(points - anchors))
    planes = mapped_room()[1]
    found = settled(LandmarkSet(too_far, sightings), path, planes)
    assert np.abs(found.landmarks.points - points).max() < 0.01
    assert found.contacts.landmarks.tolist() == [0, 1, 2]
    assert np.abs(planes.distances_m(points[:3], found.contacts.planes)).max() < 0.003


def test_each_kind_of_contact_gets_its_own_relief_and_an_outlier_a_wide_sigma():
    kinds, count, sigma_m = np.repeat([0, 1], 300), 600, 0.003
    gaps_m = np.random.default_rng(0).normal(0, np.hypot(np.array([0.005, 0.04])[kinds], sigma_m))
    gaps_m[0] = 0.3
    contacts = Contacts(np.arange(count), np.arange(count), kinds)
    by_landmark, covariances = np.tile([0, 0, 1.0], (count, 1)), np.tile(np.eye(3), (count, 1, 1))
    reliefs_m, sigmas_m = contact_sigmas_m(contacts, gaps_m, by_landmark, covariances * sigma_m**2)
    assert reliefs_m[[0, -1]] == pytest.approx([0.005, 0.04], rel=0.35)
    assert sigmas_m[0] > 0.1 and np.median(sigmas_m / reliefs_m) < 1.3
    # Contacts with one plane share its shape, so their mean is hardly surer than one of them.
    on_two = Contacts(np.arange(count), kinds, kinds)
    _, sigmas_m = contact_sigmas_m(on_two, gaps_m, by_landmark, covariances * sigma_m**2)
    assert np.sum(sigmas_m[kinds == 1] ** -2) ** -0.5 > reliefs_m[-1] / 2
