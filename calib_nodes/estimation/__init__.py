"""Nonlinear least squares over named variables. It knows no sensor."""
