"""The local store: records, samples and the state that outlives a restart."""
