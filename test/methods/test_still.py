from dataclasses import replace

import numpy as np
import pytest

from calib_nodes.geometry.poses import invert, perturb, pose, rotation_matrix, transform
from calib_nodes.methods.scene.settings import NaturalSettings
from calib_nodes.methods.scene.still import calibrate_still
from calib_nodes.rig.belief import Belief
from calib_nodes.rig.estimate import Estimate
from calib_nodes.sensors.frames import DecodedPixels
from calib_nodes.simulation.lidar import Lidar
from calib_nodes.simulation.rig import make_rig
from calib_nodes.simulation.room import furnished_room
from calib_nodes.simulation.sensing import still_view

from support.calib import assert_close

PLACE = pose(rotation_matrix([0, 0, 0.7]), [1.0, 0.5, 0.3])


def view_of(rig):
    return still_view(furnished_room(), rig, PLACE)


def test_a_dense_cloud_needs_no_guess():
    rig = make_rig(1, Lidar(300, 1500, 35.0, ring_bias_m=0.0), lidar_turn_deg=(0, 0, 130))
    view = view_of(rig)
    found = calibrate_still(
        [replace(view, scan=replace(view.scan, ring=None))], None, NaturalSettings()
    )
    assert_close(found.estimate.T_target_source, rig.T_camera_lidar(), 0.1, 0.01)


def test_a_sparse_view_from_three_degrees_off_and_the_reasons_when_it_cannot():
    rig = make_rig(1, Lidar(32, 1800))
    view, T_true = view_of(rig), rig.T_camera_lidar()
    guess = Belief(
        Estimate.around(perturb(T_true, np.array([0.03, -0.03, 0.03, 0.05, 0.05, -0.05])), 8, 0.4)
    )
    assert_close(
        calibrate_still([view], guess, NaturalSettings()).estimate.T_target_source,
        T_true,
        0.5,
        0.05,
    )

    dark = replace(
        view, image=replace(view.image, pixels=DecodedPixels(np.zeros((480, 640), np.uint8)))
    )
    bare = replace(view, scan=replace(view.scan, intensity=None))
    for views, start, reason in (([dark], guess, "dark"), ([bare], None, "no intensity")):
        result = calibrate_still(views, start, NaturalSettings())
        assert not result.factors and reason in result.advice[0].text


def test_returns_from_the_vehicle_beside_the_camera_do_not_pin_the_translation():
    rig = make_rig(1, Lidar(32, 1800))
    view, T_true = view_of(rig), rig.T_camera_lidar()
    points, random = view.scan.points.copy(), np.random.default_rng(0)
    beside = random.uniform([-0.05, -0.03, 0.1], [0.05, 0.03, 0.2], (60, 3))
    points[random.choice(len(points), 60, replace=False)] = transform(invert(T_true), beside)
    clean, cluttered = (
        calibrate_still([each], Belief(Estimate.around(T_true, 8, 0.4)), NaturalSettings()).estimate
        for each in (view, replace(view, scan=replace(view.scan, points=points)))
    )
    assert cluttered.sigmas[3:6] == pytest.approx(clean.sigmas[3:6], rel=0.3)
