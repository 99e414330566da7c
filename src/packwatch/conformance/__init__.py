"""The self-assessment of a built bundle against the standards."""
