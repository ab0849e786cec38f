# How far one of a rig's sensors has come.

# Its frame.
string name
# All its axes are known, but for those that a drive on a level floor cannot show.
bool known
# Its accuracy so far, and what it wants of the person at the controls.
string found
Goal[] goals
