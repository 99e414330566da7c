"""The threshold rules that a profile sets for one pack."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Literal

from packwatch.core.events import Action
from packwatch.protection.loop import Signal
from packwatch.protection.profile import Profile
from packwatch.telemetry.schema import Pack

# T/JES 013 6.4.10
_FAILED_CELL_V = 2.0
_FAILED_SPREAD_V = 1.0
# T/JES 013 6.4.7: the third trip in a row latches until a person resets it.
_OVERCURRENT_LATCH_TRIPS = 3


@dataclass(frozen=True)
class Rule:
    kind: str
    signal: Signal
    action: Action
    trips_when: Literal["above", "at or above", "below", "at or below"]
    limit: float
    recovers_at: float
    bars: Literal["charge", "discharge", "both"]
    # One wild reading trips nothing, and no filter hides a real collapse.
    samples: int = 2
    delay_s: float = 0.0
    hold_s: float = 0.0
    latch_trips: float = math.inf


def _cell_rules(profile: Profile) -> list[Rule]:
    high = partial(Rule, "cell_overvoltage", Signal.HIGHEST_CELL_V, bars="charge")
    low = partial(
        Rule,
        "cell_undervoltage",
        Signal.LOWEST_CELL_V,
        recovers_at=profile.cell_low_recover_v,
        bars="discharge",
    )
    failed = partial(Rule, "cell_failure", bars="both", latch_trips=1)
    return [
        high("stop", "above", profile.cell_high_stop_v, profile.cell_high_recover_v),
        low("derate", "below", profile.cell_low_derate_v),
        low("stop", "at or below", profile.cell_low_stop_v),
        failed(Signal.LOWEST_CELL_V, "stop", "at or below", _FAILED_CELL_V, _FAILED_CELL_V),
        failed(Signal.CELL_SPREAD_V, "stop", "above", _FAILED_SPREAD_V, _FAILED_SPREAD_V),
    ]


def _pack_rules(profile: Profile, cell_count: int) -> list[Rule]:
    def volts(multiple: float) -> float:
        return round(multiple * cell_count * profile.nominal_cell_v, 6)

    high = partial(Rule, "pack_overvoltage", Signal.PACK_V, bars="charge")
    low = partial(
        Rule,
        "pack_undervoltage",
        Signal.PACK_V,
        recovers_at=volts(profile.pack_low_recover),
        bars="discharge",
    )
    return [
        high(
            "stop", "at or above", volts(profile.pack_high_stop), volts(profile.pack_high_recover)
        ),
        low("derate", "below", volts(profile.pack_low_derate)),
        low("stop", "at or below", volts(profile.pack_low_stop)),
    ]


def _temperature_rules(profile: Profile) -> list[Rule]:
    hot = partial(Rule, "overtemperature", Signal.HOTTEST_C)
    cold = partial(Rule, "undertemperature", Signal.COLDEST_C)
    margin_c = profile.temperature_recover_margin_c

    def upper(limit_c: float) -> tuple[float, float]:
        return limit_c, limit_c - margin_c

    def lower(limit_c: float) -> tuple[float, float]:
        return limit_c, limit_c + margin_c

    return [
        hot("derate", "above", *upper(profile.hot_derate_c), "both"),
        hot("stop", "at or above", *upper(profile.hot_charge_stop_c), "charge"),
        hot("stop", "at or above", *upper(profile.hot_discharge_stop_c), "discharge"),
        cold("derate", "below", *lower(profile.cold_charge_derate_c), "charge"),
        cold("stop", "at or below", *lower(profile.cold_charge_stop_c), "charge"),
        cold("stop", "at or below", *lower(profile.cold_discharge_stop_c), "discharge"),
    ]


def _current_rules(
    profile: Profile, capacity_ah: float, direction: Literal["charge", "discharge"]
) -> list[Rule]:
    derate_a, delayed_a, instant_a = (
        round(multiple * capacity_ah / 10, 6)
        for multiple in (
            profile.current_derate_i10,
            profile.current_delayed_stop_i10,
            profile.current_instant_stop_i10,
        )
    )
    signal = Signal.CHARGE_A if direction == "charge" else Signal.DISCHARGE_A
    rule = partial(Rule, "overcurrent", signal, bars=direction, hold_s=profile.current_restart_s)
    stop = partial(rule, "stop", "at or above", samples=1, latch_trips=_OVERCURRENT_LATCH_TRIPS)
    return [
        rule("derate", "above", derate_a, derate_a),
        stop(delayed_a, delayed_a, delay_s=profile.current_delay_s),
        stop(instant_a, instant_a),
    ]


def rules_for(pack: Pack, profile: Profile) -> list[Rule]:
    # Without the cell count there is no nominal pack voltage.
    pack_rules = [] if pack.extremes_only else _pack_rules(profile, len(pack.cell_numbers))
    return [
        *_cell_rules(profile),
        *pack_rules,
        *_temperature_rules(profile),
        *_current_rules(profile, pack.capacity_ah, "charge"),
        *_current_rules(profile, pack.capacity_ah, "discharge"),
    ]
