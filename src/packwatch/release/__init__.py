"""The registry of bundles."""
