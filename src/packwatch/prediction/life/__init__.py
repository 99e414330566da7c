"""State of health and remaining life, cycle by cycle."""
