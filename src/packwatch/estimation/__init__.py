"""Physical estimators that run on every sample."""
