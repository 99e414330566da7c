"""Training of the learned fault detector."""
