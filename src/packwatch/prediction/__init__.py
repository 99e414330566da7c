"""Slow features, the life and fault models, and the bundle that carries them."""
