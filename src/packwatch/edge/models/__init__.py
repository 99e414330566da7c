"""The predictive half of the monitor, in a process that can be ended."""
