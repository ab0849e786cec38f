"""One file per kind of measurement: its residuals and Jacobians on the trajectory and the map."""
