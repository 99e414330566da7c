"""The tests of T/JES 013 7.10.2 that are carried out on running software."""
