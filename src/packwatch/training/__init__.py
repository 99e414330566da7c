"""Fitting and calibration, on training and validation devices only."""
