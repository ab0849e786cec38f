"""One kind of measurement a file: its residuals on the trajectory and the map, with Jacobians."""
