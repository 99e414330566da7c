"""Protection settings, each within the range that T/JES 013 Table 3 allows."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

from pydantic import Field, model_validator

from packwatch.core.settings import Settings, validate
from packwatch.telemetry.pack import Chemistry


class Profile(Settings):
    """Defaults are for LFP. Pack voltages are multiples of nominal; I10 is the ten-hour current."""

    nominal_cell_v: float = Field(3.2, ge=3.0, le=3.9)
    cell_high_stop_v: float = Field(3.65, ge=3.5, le=4.5)
    cell_high_recover_v: float = Field(3.5, ge=3.0, le=4.2)
    cell_low_derate_v: float = Field(2.8, ge=2.0, le=3.2)
    cell_low_stop_v: float = Field(2.55, ge=2.0, le=3.2)
    cell_low_recover_v: float = Field(2.9, ge=2.5, le=3.2)
    pack_high_stop: float = Field(1.25, ge=1.1, le=1.25)
    pack_high_recover: float = Field(1.1, ge=1.1, le=1.15)
    pack_low_derate: float = Field(0.88, ge=0.7, le=0.95)
    pack_low_stop: float = Field(0.8, ge=0.7, le=0.95)
    pack_low_recover: float = Field(0.9, ge=0.75, le=0.97)
    hot_derate_c: float = Field(45, ge=35, le=75)
    hot_charge_stop_c: float = Field(60, ge=35, le=75)
    hot_discharge_stop_c: float = Field(65, ge=40, le=80)
    cold_charge_derate_c: float = Field(5, ge=-25, le=10)
    cold_charge_stop_c: float = Field(0, ge=-25, le=10)
    cold_discharge_stop_c: float = Field(-20, ge=-35, le=10)
    temperature_recover_margin_c: float = Field(3, gt=0, le=15)
    current_derate_i10: float = Field(10, ge=1, le=30)
    current_delayed_stop_i10: float = Field(11, ge=5, le=11)
    current_delay_s: float = Field(10, ge=0, le=60)
    current_instant_stop_i10: float = Field(30, ge=10, le=30)
    current_restart_s: float = Field(120, gt=0)

    @model_validator(mode="after")
    def _levels_in_order(self) -> Self:
        for lower, higher in (
            ("cell_high_recover_v", "cell_high_stop_v"),
            ("cell_low_stop_v", "cell_low_recover_v"),
            ("cell_low_derate_v", "cell_low_recover_v"),
            ("pack_high_recover", "pack_high_stop"),
            ("pack_low_stop", "pack_low_recover"),
            ("pack_low_derate", "pack_low_recover"),
            ("current_delayed_stop_i10", "current_instant_stop_i10"),
        ):
            if getattr(self, lower) >= getattr(self, higher):
                raise ValueError(f"{lower} must be below {higher}")
        return self


# The standard covers LFP alone; these are usual limits for a 4.2 V cell.
_NMC_DEFAULTS = {
    "nominal_cell_v": 3.6,
    "cell_high_stop_v": 4.3,
    "cell_high_recover_v": 4.15,
    "cell_low_derate_v": 3.0,
    "cell_low_stop_v": 2.75,
    "cell_low_recover_v": 3.2,
    "pack_high_recover": 1.15,
}


def load_profile(
    chemistry: Chemistry,
    overrides: Mapping[str, Any] | None = None,
    place: str | Path = "protection",
) -> Profile:
    defaults = _NMC_DEFAULTS if chemistry == "nmc" else {}
    return validate(Profile, {**defaults, **(overrides or {})}, place)
