"""The report on an evaluation, for the data scientist."""
