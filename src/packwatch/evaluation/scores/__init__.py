"""What each figure means: one device in, its tallies out."""
