"""The standards' own tests of state estimation, run on a simulated pack."""
