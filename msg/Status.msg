# A node's heartbeat. The solver turns all of them into one line of guidance.

string node
# What keeps the node from working. Empty if nothing does.
string problem
# What it has so far, and what it wants of the person at the controls.
string progress
string advice
# The robot stands, and should stand a little longer.
bool holding
Stream[] inputs
