"""Predictive maintenance for LiFePO4 battery packs.

The names in `__all__` are the public Python interface. Submodules are internal.
"""

import os
from importlib import import_module
from typing import TYPE_CHECKING, Any

from packwatch.core.errors import InputError

if TYPE_CHECKING:
    from packwatch.assessment.api import Assessment, assess

__all__ = ["Assessment", "InputError", "assess"]

# Packwatch never calls home, and these libraries read their switches at import.
os.environ.setdefault("MLFLOW_DISABLE_TELEMETRY", "true")
os.environ.setdefault("DVC_NO_ANALYTICS", "1")
os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that importing one layer does not import them all.
    if name in __all__:
        return getattr(import_module("packwatch.assessment.api"), name)
    raise AttributeError(f"module 'packwatch' has no attribute {name!r}")
