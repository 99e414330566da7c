"""The gateway's side of a release: from a signed manifest to a running model, and back."""
