# How far one of a rig's sensors has come.

# Its frame.
string name
# All six of its axes are known.
bool known
# Its accuracy so far, and what it wants of the person at the controls.
string found
Goal[] goals
