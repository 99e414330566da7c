"""Settings for a process that does nothing but assess. They have no place in a user's own."""

import sys

from packwatch.core.process import tune_process


def dedicate_process() -> None:
    """Call it before NumPy and pyarrow are imported, as they read their settings then."""
    # LightGBM imports scikit-learn if it can, which takes a second and serves only training.
    sys.modules.setdefault("sklearn", None)  # type: ignore[arg-type]
    tune_process()
