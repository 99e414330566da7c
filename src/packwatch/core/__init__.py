"""Errors, files, settings and the types that every layer shares."""
