# Sent with each heartbeat, so that the solver announces no verdict that more work would change.

string node
# What the node has yet to finish with the data that it has. Empty if nothing.
string pending
