"""A lidar's mount on a moving platform: a rotor, or a vehicle with an INS."""
