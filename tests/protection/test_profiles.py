from itertools import pairwise
from math import nan

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from packwatch.core.errors import InputError
from packwatch.core.state import state_from_bytes, state_to_bytes
from packwatch.protection.profile import load_profile
from packwatch.protection.thresholds import Protection
from packwatch.telemetry.schema import OPTIONAL_SIGNALS, Pack, Samples
from support.steady import PACK, steady_frame, steady_samples

TWO_PROBES = Pack(100, PACK.cell_numbers, (1, 2))


def protection(pack=PACK, **overrides):
    return Protection(pack, load_profile("lfp", overrides))


def raised(settings=None, period_s=1, **columns):
    guard = protection(TWO_PROBES if "temp_c_2" in columns else PACK, **(settings or {}))
    events = guard.update(steady_samples(period_s, **columns))
    return {(event.kind, event.action) for event in events if event.state == "raised"}


@pytest.mark.parametrize(
    ("profile", "columns", "expected"),
    [
        ("tcaici", {"cell_v_1": 3.89}, {("cell_overvoltage", "monitor")}),
        ("tcaici", {"cell_v_1": 3.0}, {("cell_undervoltage", "monitor")}),
        ("gbt34131", {"temp_c_2": 14}, {("temperature_spread", "monitor")}),
        ("gbt34131", {"cell_v_1": 2.95}, {("cell_spread", "monitor")}),
        ("gbt34131", {"sensing_fault": 1}, {("sensing_fault", "stop")}),
        ("gbt38661", {"bms_soc_pct": 9}, {("soc_low", "monitor")}),
        ("tjes013", {"insulation_kohm": 13.2}, {("low_insulation", "monitor")}),
        ("tjes013", {"insulation_kohm": 13.3}, set()),
        ("tjes013", {"bms_temp_c": 105}, {("bms_overtemperature", "stop")}),
        ("tjes013", {"circulating_a": -21}, {("circulating_current", "monitor")}),
        ("tjes013", {"gas": 1}, {("gas", "stop")}),
        ("tjes013", {"cell_v_1": 3.6}, set()),
    ],
)
def test_each_profile_has_its_alarms(profile, columns, expected):
    assert raised({"profile": profile}, **{k: [v] * 2 for k, v in columns.items()}) == expected


def test_a_jump_of_the_bms_soc_is_an_alarm_only_between_close_samples():
    assert raised({"profile": "gbt38661"}, bms_soc_pct=[50, 70]) == {("soc_jump", "monitor")}
    assert raised({"profile": "gbt38661"}, 600, bms_soc_pct=[50, 70]) == set()


def test_a_site_file_builds_on_a_standard_and_keeps_to_its_ranges(tmp_path):
    (tmp_path / "site.yaml").write_text("profile: tcaici\ncell_high_stop_v: 3.8\nhot_derate_c: 50")
    profile = load_profile("lfp", {"profile": "site.yaml", "hot_derate_c": 48}, "pack", tmp_path)
    assert (profile.cell_high_stop_v, profile.cell_low_stop_v, profile.hot_derate_c) == (
        3.8,
        2.5,
        48,
    )
    with pytest.raises(InputError, match=r"T/CAICI Table 3 allows 3\.5 to 4"):
        load_profile("lfp", {"profile": "tcaici", "cell_high_stop_v": 4.2})
    with pytest.raises(InputError, match="Choose gbt34131"):
        load_profile("lfp", {"profile": "other"})


@pytest.mark.parametrize("name", ["tjes013", "tcaici", "gbt34131", "gbt38661"])
def test_every_profile_leaves_a_resting_nmc_pack_alone(name):
    samples = steady_samples(**{f"cell_v_{n}": [3.9] * 3 for n in PACK.cell_numbers})
    assert Protection(PACK, load_profile("nmc", {"profile": name})).update(samples) == []


def test_runaway_needs_a_fast_rise_and_either_heat_or_a_collapse():
    runaway, rising = ("thermal_runaway", "stop"), [25.0] * 3 + list(range(26, 36))
    assert runaway not in raised(temp_c_1=rising)
    assert runaway in raised(temp_c_1=rising, cell_v_1=[3.3] * 8 + [2.4] * 5)
    assert runaway in raised(temp_c_1=np.add(rising, 35))
    assert runaway not in raised(temp_c_1=[70] * 13)
    assert runaway not in raised(temp_c_1=[25] * 5 + [99] + [25] * 5)
    assert runaway in raised(temp_c_1=[80] * 2, smoke=[1, 1])


def test_the_thermal_grade_follows_table_5_without_waiting_for_gas():
    guard, samples = protection(), steady_samples(10, temp_c_1=np.arange(40.0, 64))
    grades = []
    for rows in (slice(3), slice(3, 10), slice(10, None)):
        guard.update(samples[rows])
        grades.append(guard.grades()["thermal_grade"])
    assert grades == ["normal", "hot", "runaway_warning"]


def test_a_probe_that_returns_is_no_rise():
    assert raised(temp_c_1=[25] * 90, temp_c_2=[nan] * 20 + [35] * 70) == set()


def test_a_full_charge_is_a_grade_and_a_request_but_no_incident():
    guard = protection()
    assert guard.update(steady_samples(cell_v_1=[3.56] * 2)) == []
    assert guard.requests_less_charge
    assert guard.grades()["voltage_zone"] == "high"


def test_a_reading_that_keeps_failing_is_one_alarm_and_never_normal():
    guard = protection()
    [event] = guard.update(steady_samples(10, cell_v_7=([nan] * 5 + [3.3] * 5) * 20))
    assert (event.kind, event.cell, event.action) == ("missing_data", 7, "derate")
    assert guard.grades()["voltage_zone"] is None


def test_a_gap_is_reported_but_a_slow_log_is_not():
    frame = steady_frame(60, current_a=[0.0] * 6)
    frame.loc[3:, "time"] += pd.Timedelta(hours=2)
    [gap] = protection().update(Samples.from_frame(frame))
    assert (gap.kind, gap.details["gap_s"]) == ("data_gap", 7260)
    assert raised(period_s=7200, current_a=[0.0] * 6) == set()


def test_a_rule_is_inactive_until_its_signal_appears():
    guard = protection()
    guard.update(steady_samples(current_a=[0.0]))
    inactive = {rule["kind"] for rule in guard.inactive_rules()}
    assert {"low_insulation", "gas", "temperature_spread"} <= inactive
    assert "overcurrent" not in inactive
    guard = protection(TWO_PROBES)
    guard.update(steady_samples(60, temp_c_2=[25] * 2, **dict.fromkeys(OPTIONAL_SIGNALS, 0.0)))
    assert guard.inactive_rules() == []


def test_delayed_and_instant_trips_share_the_latch_which_only_a_reset_ends():
    guard = protection()
    samples = steady_samples(60, current_a=[-300, 0, 0, -110, -110, 0, 0, -300] + [0] * 20)
    assert guard.update(samples[:8])[-1].details["latched"]
    assert guard.reset(0, "Li") == []
    guard.update(samples[8:])
    assert [(e.state, e.evidence) for e in guard.reset(0, "Li")] == [
        ("cleared", "It was reset by Li.")
    ]
    assert guard.open_incidents == []


def test_a_latch_outlives_another_profile_and_other_probes():
    old = protection(cell_spread_alarm_v=0.3)
    old.update(steady_samples(cell_v_1=[1.9] * 2))
    new = protection(TWO_PROBES, profile="tcaici")
    new.restore(old.state())
    new.update(steady_samples(temp_c_2=[25] * 9)[2:])
    assert {event.kind for event in new.open_incidents} == {"cell_failure"}


@given(st.integers(0, 10**6), st.sets(st.integers(1, 199)), st.sampled_from([1, 20, 200]))
def test_chunks_and_restarts_change_nothing(seed, cuts, period_s):
    random = np.random.default_rng(seed)

    def runs(*values):
        return np.repeat(random.choice(values, 200), random.integers(1, 6, 200))[:200]

    samples = steady_samples(
        period_s,
        current_a=runs(0, 0, 105, -120, 300, nan),
        cell_v_1=runs(3.3, 3.3, 3.7, 2.7, 2.4, nan),
        temp_c_1=runs(25, 25, 50, 66, -1, nan),
        bms_soc_pct=runs(5, 50, nan),
    )
    profile = load_profile("lfp", {"profile": "gbt38661"})
    whole, guard, events = Protection(PACK, profile), Protection(PACK, profile), []
    for start, stop in pairwise([0, *sorted(cuts), 200]):
        events += guard.update(samples[start:stop])
        saved, guard = state_to_bytes(guard.state()), Protection(PACK, profile)
        guard.restore(state_from_bytes(saved))
    assert events == whole.update(samples)
    np.testing.assert_equal(guard.state(), whole.state())


def test_a_recovery_value_that_is_not_set_stays_within_table_3():
    guard = protection(hot_discharge_stop_c=80)
    samples = steady_samples(600, temp_c_1=[80, 80, 66, 65])
    [cleared] = [event for event in guard.update(samples) if event.state == "cleared"]
    assert cleared.time_ns == samples.time_ns[3]
