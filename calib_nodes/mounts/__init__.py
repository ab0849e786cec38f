"""The lidar's own mount: on a rotating axis, and against an INS."""
