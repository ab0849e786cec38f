"""A lidar's mount on a moving carrier: a rotor, or a vehicle with an INS."""
