"""Workspaces, their pipelines, and the DVC stages that build them."""
