"""Writes dense still views of a Gazebo world, with the independent generators' sensors.

    python world_views.py TOOLS FILE.world OUT SEED...

Each is three seconds of a Mid-360 and one photograph, from a random place. The lidar is tilted and
turned at random, up to 0.15 m from the camera on each axis. With an even seed, its cloud is cut to
a cone of 70°. Some cameras lie on their side or hang upside down. The intrinsics are exact.
"""

import json
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np

FLAWS = ("light", "ranges", "beams")
SWEEPS = 30


def write_views(world: Path, out: Path, seeds: list[int]) -> None:
    import make_field as field
    from make_other import write_pair
    from make_recording import pose
    from scenery import SKY, FloorPlan, Scenery

    scenery = Scenery(world)
    plan = FloorPlan(scenery, 1.7)
    for seed in seeds:
        random, folder = np.random.default_rng(seed), out / str(seed)
        place = random.choice(plan.open[plan.room_at(plan.open) > 0.9])
        # Nobody calibrates facing a wall from a metre away.
        headings = random.uniform(0, 2 * np.pi, 3)
        ahead = np.column_stack([np.cos(headings), np.sin(headings), np.zeros(3)])
        room_m = scenery.trace(np.tile([*place, plan.z + 1], (3, 1)), ahead)[:, 0] % SKY
        T = pose([*place, plan.z], [0, 0, np.degrees(headings[room_m.argmax()])])
        stand = SimpleNamespace(
            stops=[(0, SWEEPS)], T_world_base=lambda times, T=T: np.tile(T, (len(times), 1, 1))
        )
        roll_deg = random.choice([0, 0, 0, 90, 180])
        model = field.CameraModel("camera", (0, 0, 1.0, roll_deg, 0, 0), (1280, 720), 800.0)
        camera = field.FieldCamera(random, model, FLAWS)
        x, y, z = random.uniform(-0.15, 0.15, 3)
        mount = (x, y, 1 + z, 0, random.uniform(15, 30), 0)
        lidar = field.Lidar(random, field.mid360("lidar", mount), FLAWS)
        lidar.T_base = lidar.T_base @ pose([0, 0, 0], [0, 0, random.uniform(0, 360)])
        cloud = np.hstack([lidar.sweep(scenery, stand, k / 10, random) for k in range(SWEEPS)])[0]
        points = np.column_stack([cloud[axis] for axis in "xyz"])
        ranges_m = np.linalg.norm(points, axis=1)
        in_view = points @ lidar.T_base[0, :3] > np.cos(np.radians(35)) * ranges_m
        folder.mkdir()
        kept = cloud[(ranges_m < SKY / 10) & (in_view | bool(seed % 2))]
        write_pair(folder / "pairs", "00", kept, camera.shoot(scenery, stand, 0.0, random))
        lens = {
            "image_width": model.size[0],
            "image_height": model.size[1],
            "distortion_model": "plumb_bob",
            "camera_matrix": {"rows": 3, "cols": 3, "data": camera.K.ravel().tolist()},
            "distortion_coefficients": {"rows": 1, "cols": 5, "data": camera.D.tolist()},
        }
        (folder / "camera.yaml").write_text(json.dumps(lens))
        T_camera_lidar = np.linalg.inv(camera.T_base) @ lidar.T_base
        truth = {"T_camera_lidar": {"camera": T_camera_lidar.tolist()}}
        (folder / "truth.json").write_text(json.dumps(truth))


if __name__ == "__main__":
    sys.path[0] = sys.argv[1]
    write_views(Path(sys.argv[2]), Path(sys.argv[3]), [int(seed) for seed in sys.argv[4:]])
