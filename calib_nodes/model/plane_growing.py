"""Finds planes in the lidar's returns, once the trajectory has placed them in the world frame.

The returns are accumulated in small voxels (cells). A plane is seeded at a flat cell, and grows
over the surrounding cells whose returns lie on it.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from calib_nodes.arrays import Array, numbered, renumbered
from calib_nodes.geometry.groups import cell_keys, means, sums
from calib_nodes.geometry.poses import dots, lengths, rotation_matrix, unit
from calib_nodes.model.planes import NO_PLANE, Planes

# The grid is rotated. One aligned with the room could slice a wall lengthwise, and so split its
# returns by the sign of their noise.
OBLIQUE = rotation_matrix([0.5, 0.4, 0.3])
CELL_TO_RANGE = 0.05
# In cells. Far returns are sparse, and need a larger cell to show a plane.
SEED_SIZES, GROWTH_RADII = (1, 2, 4, 8), (2, 4, 8, 14)
SEED_RETURNS, PLANE_RETURNS, MAX_PLANES = 12, 40, 250
# A cell is flat if its RMS thickness is below this fraction of its RMS extent on its narrower side.
FLAT_THICKNESS = 0.25
# A cell joins a plane if its RMS distance is within `CELL_TOLERANCE` times a typical flat cell's
# thickness. A return joins within `RETURN_TOLERANCE` times that plane's thickness.
CELL_TOLERANCE, RETURN_TOLERANCE = 1.6, 3.5
ROUGHEST = 6.0
LEAST_THICKNESS_M = 0.002
# The cosine of the largest angle of incidence, 86°. This rejects the false plane, seen edge-on,
# that a single ring and its range noise form.
LEAST_FACING = 0.07
NEIGHBOURS, CLUTTER_SHARE = 6, 0.25


@dataclass(frozen=True, eq=False)
class _Moments:
    """For groups of returns: the sums of [p 1] [p 1]ᵀ, and of the beams' directions."""

    squares: Array
    beams: Array

    @classmethod
    def of(cls, groups: Array, points: Array, beams: Array) -> "_Moments":
        rows, columns = np.triu_indices(4)
        axes = [*np.ascontiguousarray(points.T), np.ones(len(points))]
        squares = np.zeros((groups.max(initial=-1) + 1, 4, 4))
        for row, column in zip(rows, columns, strict=True):
            squares[:, row, column] = np.bincount(groups, axes[row] * axes[column])
        squares[:, columns, rows] = squares[:, rows, columns]
        return cls(squares, sums(groups, beams))

    def merged(self, groups: Array) -> "_Moments":
        return _Moments(sums(groups, self.squares), sums(groups, self.beams))

    @property
    def counts(self) -> Array:
        return self.squares[:, 3, 3]

    @property
    def centres(self) -> Array:
        return self.squares[:, :3, 3] / self.counts[:, None]

    def fit(self) -> tuple[Array, Array, Array]:
        """Each group's normal, its RMS thickness, and whether it is flat enough to be a plane."""
        centres = self.centres
        scatter = self.squares[:, :3, :3] / self.counts[:, None, None]
        variances, axes = np.linalg.eigh(scatter - centres[:, :, None] * centres[:, None])
        facing = dots(axes[..., 0], self.beams) / self.counts
        thickness_m, width_m = np.sqrt(variances[:, :2].clip(0)).T
        is_flat = (thickness_m < FLAT_THICKNESS * width_m) & (np.abs(facing) > LEAST_FACING)
        return -axes[..., 0] * np.sign(facing)[:, None], thickness_m, is_flat


def grow_planes(points: Array, beams: Array) -> tuple[Planes, Array]:
    """The planes, and each return's plane index. `beams` point from the lidar to the returns."""
    cell_m, origin = CELL_TO_RANGE * float(np.median(lengths(beams[::7]))), points[0]
    points, beams = points - origin, unit(beams)
    cell = _cells(points, cell_m)
    cells = _Moments.of(cell, points, beams)
    grown = _grown(cells, cell_m)
    labels = _assigned(points, beams, cell, cells, grown, cell_m)
    on = np.flatnonzero(labels != NO_PLANE)
    fitted = _Moments.of(renumbered(labels[on]), points[on], beams[on])
    normals, thickness_m, is_flat = fitted.fit()
    kept = is_flat & (fitted.counts >= PLANE_RETURNS)
    labels[on] = np.where(kept, np.cumsum(kept) - 1, NO_PLANE)[renumbered(labels[on])]
    piece = numbered(cell * (MAX_PLANES + 1) + labels + 1)
    support, owners = means(piece, points), np.rint(means(piece, labels)).astype(int)
    # Unassigned returns count as clutter only if they are a fair fraction of their cell. Fewer are
    # just a plane's outliers.
    stands = (owners != NO_PLANE) | (
        np.bincount(piece) > CLUTTER_SHARE * means(piece, cells.counts[cell])
    )
    support, owners = support[stands], owners[stands]
    centres = fitted.centres[kept] + origin
    return Planes(
        centres, normals[kept], thickness_m[kept], support + origin, owners, cell_m
    ), labels


def _cells(points: Array, cell_m: float) -> Array:
    return np.unique(cell_keys(points @ OBLIQUE, cell_m), return_inverse=True)[1]


def _seeds(cells: _Moments, cell_m: float) -> tuple[Array, Array, Array, Array]:
    """The flat cells of every size, in the order to try them: smooth first, then the fullest.

    Returns their centres, normals, sizes and distance tolerances. A tolerance scales with the
    typical thickness, which combines the noise of the lidar and of the trajectory.
    """
    found = []
    for size in SEED_SIZES:
        merged = cells.merged(_cells(cells.centres, size * cell_m))
        full = merged.counts >= SEED_RETURNS
        merged = _Moments(merged.squares[full], merged.beams[full])
        normals, thickness_m, is_flat = merged.fit()
        columns = merged.centres, normals, thickness_m, merged.counts, np.full(len(normals), size)
        found.append(np.column_stack(columns)[is_flat])
    seeds = np.vstack(found)
    # Estimate the noise from the small cells, as large ones more often contain a step or a corner.
    fine = np.vstack(found[:2])
    typical_m = max(np.quantile(fine[:, 6], 0.7) if len(fine) else 0.0, LEAST_THICKNESS_M)
    # Rough seeds, as on a facade, come last, so they get only the cells that smooth planes leave.
    is_rough = seeds[:, 6] > CELL_TOLERANCE * typical_m
    seeds = seeds[np.lexsort((-seeds[:, 7], is_rough * seeds[:, 8], is_rough))]
    seeds = seeds[seeds[:, 6] < ROUGHEST * typical_m]
    thickness_m = np.where(seeds[:, 6] > CELL_TOLERANCE * typical_m, seeds[:, 6], typical_m)
    return seeds[:, :3], seeds[:, 3:6], seeds[:, 8], CELL_TOLERANCE * thickness_m


def _grown(cells: _Moments, cell_m: float) -> Array:
    """Grows a plane from each seed. Returns each cell's plane index, or `NO_PLANE`."""
    centres, normals, sizes, tolerances_m = _seeds(cells, cell_m)
    places, labels = cells.centres, np.full(len(cells.counts), NO_PLANE)
    homes, count = cKDTree(places).query(centres)[1], 0
    mean_squares = (cells.squares / cells.counts[:, None, None]).reshape(-1, 16)
    x, y, z = np.ascontiguousarray(places.T, np.float32) / np.float32(cell_m)
    for seed, home in enumerate(homes.tolist()):
        if labels[home] != NO_PLANE:
            continue
        centre, normal, size, tolerance_m = (
            centres[seed],
            normals[seed],
            sizes[seed],
            tolerances_m[seed],
        )
        apart = np.sqrt((x - x[home]) ** 2 + (y - y[home]) ** 2 + (z - z[home]) ** 2)
        near = np.flatnonzero((apart < GROWTH_RADII[-1]) & (labels == NO_PLANE))
        apart, own = apart[near], mean_squares.take(near, axis=0)
        plane, faces = (
            np.append(normal, -normal @ centre),
            cells.beams.take(near, axis=0) @ normal < 0,
        )
        for radius in (radius for radius in GROWTH_RADII if radius >= size):
            fits = own @ np.outer(plane, plane).ravel() < tolerance_m**2
            members = near[fits & faces & (apart < radius)]
            total = cells.squares.take(members, axis=0).sum(axis=0)
            if total[3, 3] < SEED_RETURNS:
                break
            mean = total[:3, 3] / total[3, 3]
            normal = np.linalg.eigh(total[:3, :3] - np.outer(mean, total[:3, 3]))[1][:, 0]
            plane = np.append(normal, -normal @ mean)
        if total[3, 3] >= PLANE_RETURNS / 2:
            labels[members], count = count, count + 1
            if count == MAX_PLANES:
                break
    return labels


def _assigned(
    points: Array, beams: Array, cell: Array, cells: _Moments, grown: Array, cell_m: float
) -> Array:
    """Assigns each return to a nearby plane. A return that fits two crossing planes gets none."""
    taken = np.flatnonzero(grown != NO_PLANE)
    if not len(taken):
        return np.full(len(points), NO_PLANE)
    fitted = _Moments(cells.squares[taken], cells.beams[taken]).merged(grown[taken])
    normals, thickness_m, _ = fitted.fit()
    heights = dots(normals, fitted.centres)
    tolerances_m = RETURN_TOLERANCE * np.maximum(thickness_m, LEAST_THICKNESS_M)
    reach_m = 2 * cell_m
    nearby = cKDTree(cells.centres[taken]).query(cells.centres, NEIGHBOURS, 0.0, 2, reach_m)[1]
    nearby = np.append(grown[taken], NO_PLANE)[nearby]
    first = nearby[:, 0]
    crosses = (nearby != NO_PLANE) & (np.abs(dots(normals[nearby], normals[first, None])) < 0.9)
    second = np.where(crosses.any(axis=1), nearby[np.arange(len(first)), crosses.argmax(1)], -1)

    def fits(planes: Array) -> Array:
        own = normals.take(planes, axis=0)
        is_near = np.abs(dots(points, own) - heights[planes]) < tolerances_m[planes]
        return is_near & (planes != NO_PLANE) & (dots(beams, own) < -LEAST_FACING)

    first, second = first[cell], second[cell]
    on_first, on_second = fits(first), fits(second)
    return np.where(on_first == on_second, NO_PLANE, np.where(on_first, first, second))
