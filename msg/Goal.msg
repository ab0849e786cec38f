# One thing that the person at the controls is asked for.

# turns, straights or stops. An IMU has goals of its own, such as degrees of roll.
string name
uint32 count
uint32 wanted
