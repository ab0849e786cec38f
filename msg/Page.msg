# All that the page shows of a calibration, from `solver` or from `rig`.

Progress progress
# waiting, measuring or solving; or, once the verdict stands, done or ended.
string phase
# The one thing to do now, and what else `guidance` says.
string step
string detail
# The work that is under way.
string[] pending
# Where the result is, and where an earlier one went.
string[] saved
# What a recording that has ended lacked.
string[] lacking
# The stops that `restore_stop` can bring back.
Stop[] dropped
