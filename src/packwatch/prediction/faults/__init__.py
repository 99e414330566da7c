"""Fault warnings: hourly features of each cell, detectors and incidents."""
