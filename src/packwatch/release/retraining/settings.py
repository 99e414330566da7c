"""The `retraining` section of a pipeline."""

from typing import Literal

from pydantic import Field

from packwatch.core.settings import Settings


class RetrainingSettings(Settings):
    every: Literal["quarter", "half_year", "never"] = "quarter"
    # Drift is judged on the end of each log.
    recent_days: int = Field(30, ge=3)
    recent_cycles: int = Field(50, ge=3)
    drifted_devices_pct: float = Field(25, gt=0, le=100)
    # An error has risen once it is this many times that of the evaluation.
    error_ratio: float = Field(1.5, gt=1)
    # One odd pack needs a technician, not a new model. A smaller fleet needs all of its devices.
    fewest_devices: int = Field(3, ge=1)
    new_fault_labels: int = Field(1, ge=1)
