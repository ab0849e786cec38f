# One measurement for the solver, linearised about an estimate.

# Observations of one kind have their noise rescaled together.
string kind
# The stop, view or stretch of the drive that it came from.
string group
Estimate about
# Whitened, with their slopes over the seven axes of the estimate.
float64[] residuals
Matrix jacobian
# The slopes over each named error that several observations share.
Matrix[] shared
# Each run of this many rows is kept or doubted as one. 0: the rows are never doubted.
uint32 block
