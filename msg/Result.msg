# The calibration as it stands.

# good: all six axes are known. partial: see `undetermined`. failed: there are no transforms.
string verdict
# What is missing and what to do about it.
string[] reasons
Extrinsic[] transforms
