"""Faults added to healthy logs. It shares no code with the simulator's faults."""
