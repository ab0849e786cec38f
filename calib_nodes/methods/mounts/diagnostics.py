"""Shows what a mount's adjustment did: the surfaces' thickness, and a slice through one."""

import numpy as np

from calib_nodes.arrays import Array, renumbered
from calib_nodes.features.planes import fit_planes
from calib_nodes.features.poles import fit_poles
from calib_nodes.features.surfaces import SurfacePoints
from calib_nodes.methods.evidence import Evidence, Plot, Series, Table
from calib_nodes.methods.mounts.returns import Returns
from calib_nodes.methods.mounts.rig import Rig

MAX_THICKNESS_M = 0.6
SLICE_M, PLAN_POINTS, SECTION_POINTS = 0.4, 4000, 1500


def evidence(start: Rig, end: Rig, on_surfaces: SurfacePoints, returns: Returns) -> Evidence:
    """Both follow the platform's path as it was given, so that the mounts alone make the change."""
    clouds = {
        "before": start.place(returns).points,
        "after": end.place(returns).points,
    }
    rows, plots = [], [_plan(clouds, on_surfaces)]
    for name, fit, on in (
        ("planes", fit_planes, ~on_surfaces.on_pole),
        ("poles", fit_poles, on_surfaces.on_pole),
    ):
        if on.any():
            members, surface = on_surfaces.members[on], renumbered(on_surfaces.surface[on])
            fits = {when: fit(points, members, surface) for when, points in clouds.items()}
            # A fit that ran away under either mount says nothing of them.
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
    """Through the surface that gained most."""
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
