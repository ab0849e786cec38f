# One measurement for the solver, linearised about an estimate.

# Observations of one kind have their noise rescaled together.
string kind
# The stop, view or stretch of the drive that it came from.
string group
Estimate about
# Whitened, with their Jacobian over the seven axes of the estimate.
float64[] residuals
Matrix jacobian
# The Jacobian over each named error that observations share, in units of its prior's sigma.
# Names such as camera/lens and lidar/range are the rig's own, which all senders share.
Matrix[] shared
# Each run of this many rows is down-weighted as one if it is an outlier. 0: none is.
uint32 block
