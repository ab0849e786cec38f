# One stop, and what was found at it.

# As in its View.
int64 run
string name
string found
# Whether anything in it is part of the result.
bool used
# False once its node has been restarted: it can then be neither clicked nor dropped.
bool editable
