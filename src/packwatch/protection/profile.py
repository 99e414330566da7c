"""Protection settings, each within the range that its standard allows."""

from collections.abc import Mapping
from itertools import pairwise
from pathlib import Path
from typing import Any, Self

from pydantic import Field, model_validator

from packwatch.core.errors import InputError
from packwatch.core.events import Action
from packwatch.core.settings import Settings, read_yaml, validate
from packwatch.core.text import quoted
from packwatch.telemetry.pack import Chemistry

_PROFILES = Path(__file__).with_name("profiles")
_DEFAULT_PROFILE = "tjes013"

# In each row, the settings that are set have to rise.
_RISING = (
    ("cell_high_recover_v", "cell_high_stop_v"),
    ("cell_high_alarm_recover_v", "cell_high_alarm_v"),
    ("cell_low_stop_v", "cell_low_recover_v"),
    ("cell_low_alarm_v", "cell_low_alarm_recover_v"),
    ("cell_low_derate_v", "cell_low_recover_v"),
    ("pack_high_recover", "pack_high_stop"),
    ("pack_high_recover", "pack_high_derate"),
    ("pack_low_stop", "pack_low_recover"),
    ("pack_low_derate", "pack_low_recover"),
    ("hot_charge_recover_c", "hot_charge_stop_c"),
    ("hot_discharge_recover_c", "hot_discharge_stop_c"),
    ("cold_charge_stop_c", "cold_charge_recover_c"),
    ("cold_discharge_stop_c", "cold_discharge_recover_c"),
    ("bms_hot_recover_c", "bms_hot_stop_c"),
    ("current_delayed_stop_i10", "current_instant_stop_i10"),
    ("current_recover_i10", "current_delayed_stop_i10"),
    ("cell_spread_alarm_v", "cell_spread_derate_v", "cell_spread_stop_v"),
    ("probe_spread_alarm_c", "probe_spread_derate_c", "probe_spread_stop_c"),
    ("rise_alarm_c_per_min", "rise_derate_c_per_min", "rise_stop_c_per_min"),
    ("circulating_alarm_i10", "circulating_derate_i10", "circulating_stop_i10"),
    ("insulation_stop_ohm_per_v", "insulation_alarm_ohm_per_v"),
    ("soc_low_alarm_pct", "soc_high_alarm_pct"),
    ("soe_low_alarm_pct", "soe_high_alarm_pct"),
)


class Profile(Settings):
    """Defaults are for LFP. Pack voltages are multiples of nominal; I10 is the ten-hour current.

    An `alarm` level has the action `monitor`. A level that is None is switched off.
    """

    nominal_cell_v: float = Field(3.2, ge=3.0, le=3.9)
    cell_high_request_v: float | None = Field(3.55, ge=3.4, le=4.5)
    cell_high_alarm_v: float | None = Field(None, ge=3.5, le=4.5)
    cell_high_alarm_recover_v: float | None = Field(None, ge=3.0, le=4.2)
    cell_high_derate_v: float | None = Field(None, ge=3.5, le=4.5)
    cell_high_stop_v: float = Field(3.65, ge=3.5, le=4.5)
    cell_high_recover_v: float = Field(3.5, ge=3.0, le=4.2)
    cell_low_alarm_v: float | None = Field(None, ge=2.0, le=3.2)
    cell_low_alarm_recover_v: float | None = Field(None, ge=2.0, le=3.2)
    cell_low_derate_v: float = Field(2.8, ge=2.0, le=3.2)
    cell_low_stop_v: float = Field(2.55, ge=2.0, le=3.2)
    cell_low_recover_v: float = Field(2.9, ge=2.5, le=3.2)
    cell_failure_v: float = Field(2.0, ge=1.5, le=2.5)
    cell_spread_alarm_v: float | None = Field(None, ge=0.02, le=1)
    cell_spread_derate_v: float | None = Field(None, ge=0.02, le=1)
    cell_spread_stop_v: float | None = Field(None, ge=0.02, le=1)
    pack_high_derate: float | None = Field(None, ge=1.1, le=1.25)
    pack_high_stop: float = Field(1.25, ge=1.1, le=1.25)
    pack_high_recover: float = Field(1.1, ge=1.1, le=1.15)
    pack_low_derate: float = Field(0.88, ge=0.7, le=0.95)
    pack_low_stop: float = Field(0.8, ge=0.7, le=0.95)
    pack_low_recover: float = Field(0.9, ge=0.75, le=0.97)
    voltage_delay_s: float = Field(0, ge=0, le=60)

    hot_charge_alarm_c: float | None = Field(None, ge=35, le=75)
    hot_discharge_alarm_c: float | None = Field(None, ge=40, le=80)
    hot_derate_c: float = Field(45, ge=35, le=75)
    hot_charge_stop_c: float = Field(60, ge=35, le=75)
    hot_charge_recover_c: float | None = Field(None, ge=30, le=65)
    hot_discharge_stop_c: float = Field(65, ge=40, le=80)
    hot_discharge_recover_c: float | None = Field(None, ge=35, le=65)
    cold_charge_derate_c: float = Field(5, ge=-25, le=10)
    cold_charge_stop_c: float = Field(0, ge=-25, le=10)
    cold_charge_recover_c: float | None = Field(None, ge=-20, le=10)
    cold_discharge_alarm_c: float | None = Field(None, ge=-35, le=10)
    cold_discharge_stop_c: float = Field(-20, ge=-35, le=10)
    cold_discharge_recover_c: float | None = Field(None, ge=-25, le=10)
    # For every temperature level that has no recovery value of its own.
    temperature_recover_margin_c: float = Field(3, gt=0, le=15)
    temperature_delay_s: float = Field(0, ge=0, le=60)
    probe_spread_alarm_c: float | None = Field(15, ge=3, le=50)
    probe_spread_derate_c: float | None = Field(None, ge=3, le=50)
    probe_spread_stop_c: float | None = Field(None, ge=3, le=50)
    rise_alarm_c_per_min: float | None = Field(1, ge=0.5, le=60)
    rise_derate_c_per_min: float | None = Field(5, ge=0.5, le=60)
    rise_stop_c_per_min: float | None = Field(None, ge=0.5, le=60)
    bms_hot_stop_c: float = Field(105, ge=80, le=120)
    bms_hot_recover_c: float = Field(95, ge=80, le=120)

    current_alarm_i10: float | None = Field(None, ge=1, le=30)
    current_derate_i10: float = Field(10, ge=1, le=30)
    current_delayed_stop_i10: float = Field(11, ge=5, le=11)
    current_delay_s: float = Field(10, ge=0, le=60)
    current_instant_stop_i10: float = Field(30, ge=10, le=30)
    current_recover_i10: float | None = Field(None, ge=0, le=20)
    current_restart_s: float = Field(120, gt=0)
    circulating_alarm_i10: float | None = Field(2, gt=0, le=30)
    circulating_derate_i10: float | None = Field(5, gt=0, le=30)
    circulating_stop_i10: float | None = Field(10, gt=0, le=30)

    # GB/T 34131 Table A.1 gives these as the least that may be set.
    insulation_alarm_ohm_per_v: float = Field(1000, ge=1000)
    insulation_stop_ohm_per_v: float = Field(100, ge=100)
    soc_high_alarm_pct: float | None = Field(None, ge=50, le=100)
    soc_low_alarm_pct: float | None = Field(None, ge=0, le=50)
    soc_jump_alarm_pct: float | None = Field(None, ge=1, le=100)
    soe_high_alarm_pct: float | None = Field(None, ge=50, le=100)
    soe_low_alarm_pct: float | None = Field(None, ge=0, le=50)

    missing_data_action: Action = "derate"
    missing_after_s: float = Field(30, ge=0, le=3600)
    stale_after_s: float = Field(10, gt=0, le=3600)
    log_gap_s: float = Field(3600, gt=0)

    @model_validator(mode="after")
    def _levels_in_order(self) -> Self:
        for row in _RISING:
            names = [name for name in row if getattr(self, name) is not None]
            for lower, higher in pairwise(names):
                if getattr(self, lower) >= getattr(self, higher):
                    raise ValueError(f"{lower} must be below {higher}")
        return self


class _Standard(Settings):
    """A file in profiles/. Its ranges narrow those of `Profile`, for LFP."""

    title: str
    settings: dict[str, Any] = {}
    ranges: dict[str, tuple[float, float]] = {}


# The standards cover LFP alone; these are usual limits for a 4.2 V cell.
_NMC_DEFAULTS = {
    "nominal_cell_v": 3.6,
    "cell_high_request_v": 4.2,
    "cell_high_alarm_v": None,
    "cell_high_alarm_recover_v": None,
    "cell_high_derate_v": None,
    "cell_high_stop_v": 4.3,
    "cell_high_recover_v": 4.15,
    "cell_low_derate_v": 3.0,
    "cell_low_stop_v": 2.75,
    "cell_low_recover_v": 3.2,
    "pack_high_recover": 1.15,
}


def site_file(overrides: Mapping[str, Any], folder: Path) -> Path | None:
    """The site's own file that the key `profile` names, if it does."""
    name = str(overrides.get("profile") or "").strip()
    return folder / name if name.lower().endswith((".yaml", ".yml")) else None


def with_site_file(overrides: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """The same settings, needing no file."""
    if file := site_file(overrides, folder):
        return read_yaml(file) | {key: overrides[key] for key in overrides if key != "profile"}
    return dict(overrides)


def load_profile(
    chemistry: Chemistry,
    overrides: Mapping[str, Any] | None = None,
    place: str | Path = "protection",
    folder: Path = Path(),
) -> Profile:
    """The key `profile` names a standard's profile, or a site's own file relative to `folder`."""
    if file := site_file(overrides or {}, folder):
        place = f"{place} and {file}"
    chosen = with_site_file(overrides or {}, folder)
    name = str(chosen.pop("profile", None) or _DEFAULT_PROFILE).strip()
    files = {path.stem: path for path in sorted(_PROFILES.glob("*.yaml"))}
    if name.lower() not in files:
        cure = f"Choose {', '.join(files)}, or name a YAML file"
        raise InputError(place, f"there is no profile {quoted(name)}", cure)
    standard = validate(_Standard, read_yaml(files[name.lower()]), name)
    defaults = standard.settings | (_NMC_DEFAULTS if chemistry == "nmc" else {})
    profile = validate(Profile, defaults | chosen, place)
    for key, (lowest, highest) in standard.ranges.items():
        value = getattr(profile, key)
        if chemistry == "lfp" and value is not None and not lowest <= value <= highest:
            cause = f'"{key}" is {value:g}, but {standard.title} allows {lowest:g} to {highest:g}'
            raise InputError(place, cause, "Correct the setting")
    return profile
