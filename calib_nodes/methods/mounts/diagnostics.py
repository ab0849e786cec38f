"""Shows what a mount's adjustment did: the surfaces' thickness, and a slice through one."""

from collections.abc import Sequence

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.features.poles import fit_poles
from calib_nodes.features.surfaces import SurfacePoints, fit_planes
from calib_nodes.methods.evidence import Evidence, Plot, Series, Table
from calib_nodes.methods.mounts.state import MountState
from calib_nodes.methods.mounts.surfaces import Surfaces
from calib_nodes.model.returns import Returns

MAX_THICKNESS_M = 0.6
SLICE_M, PLAN_POINTS, SECTION_POINTS = 0.4, 4000, 1500


def evidence(
    start: MountState, end: MountState, surfaces: Surfaces, returns: Sequence[Returns]
) -> Evidence:
    """Both states use the platform's path as given, so that only the mounts make the change."""
    clouds = {"before": start.placed(returns)[0], "after": end.placed(returns)[0]}
    rows, plots = [], [_plan(clouds, surfaces.planes if len(surfaces.planes) else surfaces.poles)]
    for name, fit, on in (
        ("planes", fit_planes, surfaces.planes),
        ("poles", fit_poles, surfaces.poles),
    ):
        if len(on):
            fits = {when: fit(points, on.members, on.surface) for when, points in clouds.items()}
            # A surface whose fit diverged under either mount cannot be used to compare them.
            sane = np.max([f.thickness_m() for f in fits.values()], axis=0) < MAX_THICKNESS_M
            if not sane.any():
                continue
            fits = {when: found.on(sane) for when, found in fits.items()}
            rms_mm = (f"{1000 * np.sqrt(np.mean(f.distances_m**2)):.1f}" for f in fits.values())
            rows.append((name, str(sane.sum()), str(len(fits["after"])), *rms_mm))
            plots.append(_section(name, clouds, fits))
    header = ("surfaces", "count", "points", "RMS before (mm)", "RMS after (mm)")
    return Evidence(
        plots=tuple(plots), tables=(Table("Distances from the surfaces", header, tuple(rows)),)
    )


def _plan(clouds: dict[str, Array], on_surfaces: SurfacePoints) -> Plot:
    upright = on_surfaces.members[np.abs(on_surfaces.normals[:, 2]) < 0.3]
    heights = clouds["after"][upright if len(upright) else on_surfaces.members, 2]
    chosen = np.flatnonzero(np.abs(clouds["after"][:, 2] - np.median(heights)) < SLICE_M / 2)
    chosen = chosen[:: len(chosen) // PLAN_POINTS + 1]
    series = tuple(Series(when, points[chosen, :2], "points") for when, points in clouds.items())
    return Plot("A level slice of the scene", "x (m)", "y (m)", series, equal_axes=True)


def _section(kind: str, clouds: dict[str, Array], fits: dict[str, SurfacePoints]) -> Plot:
    """A cross-section of the surface whose thickness improved most."""
    after = fits["after"]
    gains = (fits["before"].thickness_m() - after.thickness_m()) * np.bincount(
        after.surface
    ) ** 0.25
    rows = np.flatnonzero(after.surface == gains.argmax())[:SECTION_POINTS]
    members = after.members[rows]
    centre = clouds["after"][members].mean(axis=0)
    axes = (
        np.eye(3)[:2]
        if kind == "poles"
        else np.linalg.svd(clouds["after"][members] - centre, False)[2][[0, 2]]
    )
    series = tuple(
        Series(when, 1000 * (points[members] - centre) @ axes.T, "points")
        for when, points in clouds.items()
    )
    return Plot(
        f"Cross-section of one of the {kind}",
        "along (mm)",
        "across (mm)",
        series,
        equal_axes=kind == "poles",
    )
