"""What every method hands to the solver, and the least squares that they share."""
