"""Datasets of devices: their sources, splits, cards and files."""
