# One thing that the person at the controls is asked for.

# turns, straights or stops.
string name
uint32 count
uint32 wanted
