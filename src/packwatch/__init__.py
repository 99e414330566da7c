"""Predictive maintenance for LiFePO4 battery packs."""

import os

# Packwatch never calls home, and these libraries read their switches at import.
os.environ.setdefault("MLFLOW_DISABLE_TELEMETRY", "true")
os.environ.setdefault("DVC_NO_ANALYTICS", "1")
os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
