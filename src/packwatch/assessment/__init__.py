"""The assessment of users' logs: the monitor, from files to results."""
