"""The threshold rules that a profile sets for one pack."""

from collections.abc import Iterator
from typing import Any

from packwatch.core.events import ACTIONS, Action
from packwatch.protection.profile import Profile
from packwatch.protection.signals import Signal
from packwatch.protection.trips import Bars, Comparison, Rule
from packwatch.telemetry.schema import Pack

# T/JES 013 6.4.10
_FAILED_SPREAD_V = 1.0
# T/JES 013 6.4.7: the third trip in a row latches until a person resets it.
_OVERCURRENT_LATCH_TRIPS = 3
# T/JES 013 Table 3: a recovery value that follows from the margin is kept within these.
_HOTTEST_RECOVERY_C = 65.0
_COLDEST_RECOVERY_C = {"charge": -20.0, "discharge": -25.0}
# T/JES 013 Table 5 and T/CAICI 6.4.8.1.2.1
_RUNAWAY_WARNING_C_PER_MIN = 5.0
_RUNAWAY_C_PER_S = 1.0
_RUNAWAY_C = 80.0
_RUNAWAY_ADVICE = "Isolate the pack, keep people away, and start the fire procedure."

# The least gap between trip and recovery, where a site's two values would leave none.
_VOLTAGE_MARGIN_V = 0.05
_SOC_MARGIN_PCT = 2.0
_RECOVERY_SHARE = 0.8
# A reading that comes and goes makes one incident, not one for each time.
_SETTLE_S = 300.0

_FLAGS: dict[Signal, Action] = {
    Signal.GAS: "stop",
    Signal.SMOKE: "stop",
    Signal.SWITCH_FAULT: "stop",
    Signal.CONNECTION_FAULT: "stop",
    Signal.FUSE_OPEN: "stop",
    Signal.INTERLOCK_OPEN: "stop",
    Signal.BALANCER_FAULT: "stop",
    Signal.SELF_TEST_FAULT: "stop",
    # The BMS has already opened the switch concerned, and a stop could bar the way to recovery.
    Signal.BMS_PROTECTION: "monitor",
}


class _Family:
    """Makes the levels of one alarm. A level whose limit is None gives no rule."""

    def __init__(self, kind: str, signal: Signal, **shared: Any) -> None:
        self._kind, self._signal, self._shared = kind, signal, shared

    def level(
        self,
        action: Action,
        trips_when: Comparison,
        limit: float | None,
        recovers_at: float | None = None,
        margin: float = 0.0,
        **options: Any,
    ) -> Iterator[Rule]:
        """`margin` applies if there is no recovery value on the safe side of the limit."""
        if limit is None:
            return
        sign = 1 if trips_when.endswith("above") else -1
        if recovers_at is None or sign * recovers_at >= sign * limit:
            recovers_at = round(limit - sign * margin, 6)
        options = self._shared | options
        yield Rule(self._kind, self._signal, action, trips_when, limit, recovers_at, **options)

    def graded(self, *limits: float | None) -> Iterator[Rule]:
        """Upper limits for monitor, derate and stop."""
        for action, limit in zip(ACTIONS, limits, strict=True):
            if limit is not None:
                yield from self.level(action, "above", limit, _RECOVERY_SHARE * limit)


def _cell_rules(profile: Profile) -> Iterator[Rule]:
    shared = {"delay_s": profile.voltage_delay_s}
    margin = _VOLTAGE_MARGIN_V
    high = _Family("cell_overvoltage", Signal.HIGHEST_CELL_V, bars="charge", **shared).level
    recover_v = profile.cell_high_recover_v
    alarm_recover_v = profile.cell_high_alarm_recover_v or recover_v
    yield from high("monitor", "at or above", profile.cell_high_alarm_v, alarm_recover_v, margin)
    yield from high("derate", "at or above", profile.cell_high_derate_v, recover_v, margin)
    yield from high("stop", "above", profile.cell_high_stop_v, recover_v)
    # Table 4 asks for less current here, but every full charge gets here.
    request = _Family("high_zone", Signal.HIGHEST_CELL_V, bars="charge", request_only=True).level
    yield from request("derate", "at or above", profile.cell_high_request_v, recover_v, margin)

    low = _Family("cell_undervoltage", Signal.LOWEST_CELL_V, bars="discharge", **shared).level
    recover_v = profile.cell_low_recover_v
    alarm_recover_v = profile.cell_low_alarm_recover_v or recover_v
    yield from low("monitor", "at or below", profile.cell_low_alarm_v, alarm_recover_v, margin)
    yield from low("derate", "below", profile.cell_low_derate_v, recover_v)
    yield from low("stop", "at or below", profile.cell_low_stop_v, recover_v)

    dead = _Family("cell_failure", Signal.LOWEST_CELL_V, latch_trips=1)
    yield from dead.level("stop", "at or below", profile.cell_failure_v)
    apart = _Family("cell_failure", Signal.CELL_SPREAD_V, latch_trips=1)
    yield from apart.level("stop", "above", _FAILED_SPREAD_V)
    yield from _Family("cell_spread", Signal.CELL_SPREAD_V, **shared).graded(
        profile.cell_spread_alarm_v, profile.cell_spread_derate_v, profile.cell_spread_stop_v
    )


def _pack_rules(profile: Profile, cell_count: int) -> Iterator[Rule]:
    def volts(multiple: float | None) -> float | None:
        return multiple and round(multiple * cell_count * profile.nominal_cell_v, 6)

    delay_s = profile.voltage_delay_s
    high = _Family("pack_overvoltage", Signal.PACK_V, bars="charge", delay_s=delay_s).level
    recover_v = volts(profile.pack_high_recover)
    yield from high("derate", "at or above", volts(profile.pack_high_derate), recover_v)
    yield from high("stop", "at or above", volts(profile.pack_high_stop), recover_v)
    low = _Family("pack_undervoltage", Signal.PACK_V, bars="discharge", delay_s=delay_s).level
    recover_v = volts(profile.pack_low_recover)
    yield from low("derate", "below", volts(profile.pack_low_derate), recover_v)
    yield from low("stop", "at or below", volts(profile.pack_low_stop), recover_v)


def _temperature_rules(profile: Profile) -> Iterator[Rule]:
    margin, delay_s = profile.temperature_recover_margin_c, profile.temperature_delay_s
    hot = _Family("overtemperature", Signal.HOTTEST_C, delay_s=delay_s).level
    cold = _Family("undertemperature", Signal.COLDEST_C, delay_s=delay_s).level
    yield from hot("derate", "above", profile.hot_derate_c, None, margin)
    yield from cold("derate", "below", profile.cold_charge_derate_c, None, margin, bars="charge")
    alarm_c = profile.cold_discharge_alarm_c
    yield from cold("monitor", "at or below", alarm_c, None, margin, bars="discharge")
    for bars in ("charge", "discharge"):
        alarm_c, stop_c, recover_c = (
            getattr(profile, f"hot_{bars}_{level}_c") for level in ("alarm", "stop", "recover")
        )
        yield from hot("monitor", "at or above", alarm_c, None, margin, bars=bars)
        if recover_c is None:
            recover_c = min(round(stop_c - margin, 6), _HOTTEST_RECOVERY_C)
        yield from hot("stop", "at or above", stop_c, recover_c, margin, bars=bars)
        stop_c, recover_c = (
            getattr(profile, f"cold_{bars}_{level}_c") for level in ("stop", "recover")
        )
        if recover_c is None:
            recover_c = max(round(stop_c + margin, 6), _COLDEST_RECOVERY_C[bars])
        yield from cold("stop", "at or below", stop_c, recover_c, margin, bars=bars)
    yield from _Family("temperature_spread", Signal.PROBE_SPREAD_C, delay_s=delay_s).graded(
        profile.probe_spread_alarm_c, profile.probe_spread_derate_c, profile.probe_spread_stop_c
    )
    yield from _Family("bms_overtemperature", Signal.BMS_TEMP_C).level(
        "stop", "at or above", profile.bms_hot_stop_c, profile.bms_hot_recover_c
    )


def _runaway_rules(profile: Profile) -> Iterator[Rule]:
    yield from _Family("temperature_rise", Signal.RISE_C_PER_MIN, settle_s=_SETTLE_S).graded(
        profile.rise_alarm_c_per_min, profile.rise_derate_c_per_min, profile.rise_stop_c_per_min
    )
    for kind, signal, limit in (
        ("thermal_runaway_warning", Signal.HOT_RISE_C_PER_MIN, _RUNAWAY_WARNING_C_PER_MIN),
        ("thermal_runaway", Signal.RUNAWAY_RISE_C_PER_S, _RUNAWAY_C_PER_S),
        ("thermal_runaway", Signal.SMOKING_C, _RUNAWAY_C),
    ):
        family = _Family(kind, signal, latch_trips=1, advice=_RUNAWAY_ADVICE)
        yield from family.level("stop", "at or above", limit)


def _current_rules(profile: Profile, capacity_ah: float) -> Iterator[Rule]:
    def amperes(multiple: float | None) -> float | None:
        return multiple and round(multiple * capacity_ah / 10, 6)

    directions: dict[Bars, Signal] = {"charge": Signal.CHARGE_A, "discharge": Signal.DISCHARGE_A}
    recover_a = amperes(profile.current_recover_i10)
    for bars, signal in directions.items():
        level = _Family("overcurrent", signal, bars=bars, hold_s=profile.current_restart_s).level
        yield from level("monitor", "above", amperes(profile.current_alarm_i10), recover_a)
        yield from level("derate", "above", amperes(profile.current_derate_i10), recover_a)
        # One rule, so that delayed and instant trips count towards the same latch.
        yield from level(
            "stop",
            "at or above",
            amperes(profile.current_delayed_stop_i10),
            recover_a,
            samples=1,
            delay_s=profile.current_delay_s,
            at_once_limit=amperes(profile.current_instant_stop_i10),
            latch_trips=_OVERCURRENT_LATCH_TRIPS,
        )
    yield from _Family("circulating_current", Signal.CIRCULATING_A).graded(
        amperes(profile.circulating_alarm_i10),
        amperes(profile.circulating_derate_i10),
        amperes(profile.circulating_stop_i10),
    )


def _reported_rules(profile: Profile) -> Iterator[Rule]:
    """On what the BMS or a detector reports."""
    insulation = _Family("low_insulation", Signal.INSULATION_OHM_PER_V).level
    alarm, stop = profile.insulation_alarm_ohm_per_v, profile.insulation_stop_ohm_per_v
    yield from insulation("monitor", "at or below", alarm, alarm / _RECOVERY_SHARE)
    yield from insulation("stop", "at or below", stop, stop / _RECOVERY_SHARE)
    for name, signal in (("soc", Signal.BMS_SOC_PCT), ("soe", Signal.BMS_SOE_PCT)):
        high, low = (getattr(profile, f"{name}_{end}_alarm_pct") for end in ("high", "low"))
        margin = _SOC_MARGIN_PCT
        yield from _Family(f"{name}_high", signal).level("monitor", "above", high, None, margin)
        yield from _Family(f"{name}_low", signal).level("monitor", "below", low, None, margin)
    jump = _Family("soc_jump", Signal.BMS_SOC_STEP_PCT, samples=1, settle_s=_SETTLE_S)
    yield from jump.level("monitor", "above", profile.soc_jump_alarm_pct)
    sensing = (Signal.SENSING_FAULT, Signal.INTERNAL_LINK_FAULT)
    for signal, action in (_FLAGS | dict.fromkeys(sensing, profile.missing_data_action)).items():
        yield from _Family(signal.name.lower(), signal).level(action, "above", 0)


def _missing_data_rules(profile: Profile) -> Iterator[Rule]:
    for signal in (Signal.MISSING_CELLS, Signal.MISSING_PROBES, Signal.MISSING_CURRENT):
        yield from _Family("missing_data", signal).level(
            profile.missing_data_action,
            "above",
            0,
            delay_s=profile.missing_after_s,
            settle_s=_SETTLE_S,
            advice="Check the sensor and its wire: what is not measured is not protected.",
        )


def rules_for(pack: Pack, profile: Profile) -> list[Rule]:
    return [
        *_cell_rules(profile),
        *_pack_rules(profile, len(pack.cell_numbers)),
        *_temperature_rules(profile),
        *_runaway_rules(profile),
        *_current_rules(profile, pack.capacity_ah),
        *_reported_rules(profile),
        *_missing_data_rules(profile),
    ]
