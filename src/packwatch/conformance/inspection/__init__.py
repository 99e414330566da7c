"""The inspection of the hardware (T/JES 013 6.7.1 and 7.10.1)."""
