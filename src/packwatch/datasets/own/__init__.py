"""A user's own fleet as a source of a pipeline."""
