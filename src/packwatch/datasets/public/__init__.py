"""Importers of public measured data."""
