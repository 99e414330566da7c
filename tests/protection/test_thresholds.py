from math import nan

import pytest

from packwatch.core.errors import InputError
from packwatch.protection.profile import load_profile
from packwatch.protection.thresholds import Protection
from support.steady import PACK, steady_samples


def changes(period_s=1, overrides=None, **columns):
    samples = steady_samples(period_s, **columns)
    events = Protection(PACK, load_profile("lfp", overrides)).update(samples)
    rows = samples.time_ns.tolist()
    return [(rows.index(e.time_ns), e.kind, e.action, e.state, e.details["bars"]) for e in events]


def test_overvoltage_stops_charge_on_the_second_sample_and_recovers_lower():
    assert changes(cell_v_7=[3.65, 3.65, 3.66, 3.66, 3.51, 3.50]) == [
        (3, "cell_overvoltage", "stop", "raised", "charge"),
        (5, "cell_overvoltage", "stop", "cleared", "charge"),
    ]


def test_the_event_names_the_cell_as_the_file_numbers_it():
    [event] = Protection(PACK, load_profile("lfp")).update(steady_samples(cell_v_7=[3.7, 3.7]))
    assert (event.cell, event.source) == (7, "threshold")
    assert "3.7 V" in event.evidence


def test_one_wild_reading_trips_nothing():
    assert changes(cell_v_2=[3.3, 0.5, 3.3, 4.5, 3.3]) == []


def test_a_missing_reading_neither_clears_a_stop_nor_hides_the_next_sample():
    assert changes(temp_c_1=[46, nan, 46, nan]) == [
        (2, "overtemperature", "derate", "raised", "both")
    ]


def test_undervoltage_derates_and_then_stops_discharge():
    assert changes(cell_v_1=[2.79, 2.79, 2.55, 2.55, 2.89]) == [
        (1, "cell_undervoltage", "derate", "raised", "discharge"),
        (3, "cell_undervoltage", "stop", "raised", "discharge"),
    ]


def test_a_failed_cell_does_not_recover_by_itself():
    failures = [c for c in changes(cell_v_3=[1.9, 1.9, 3.3, 3.3]) if c[1] == "cell_failure"]
    assert set(failures) == {(1, "cell_failure", "stop", "raised", "both")}


def test_pack_voltage_is_judged_against_the_cell_count():
    assert changes(pack_voltage_v=[15.99, 16.0, 16.0]) == [
        (2, "pack_overvoltage", "stop", "raised", "charge")
    ]


@pytest.mark.parametrize(
    ("temp_c", "barred"),
    [
        (59.9, []),
        (60, ["charge"]),
        (65, ["charge", "discharge"]),
        (0.1, []),
        (0, ["charge"]),
        (-20, ["charge", "discharge"]),
    ],
)
def test_a_temperature_stop_names_its_direction(temp_c, barred):
    assert [c[4] for c in changes(temp_c_1=[temp_c] * 2) if c[2] == "stop"] == barred


def stops(**arguments):
    return [(c[0], c[3]) for c in changes(**arguments) if c[2] == "stop"]


def test_overcurrent_stops_after_its_delay_or_at_once():
    assert stops(current_a=[-110] * 10 + [0]) == []
    assert stops(current_a=[-110] * 11) == [(10, "raised")]
    assert stops(current_a=[0, 300]) == [(1, "raised")]


def test_the_third_overcurrent_trip_in_a_row_latches():
    assert stops(period_s=60, current_a=[-300, 0, 0] * 3 + [0] * 30) == [
        (0, "raised"),
        (2, "cleared"),
        (3, "raised"),
        (5, "cleared"),
        (6, "raised"),
    ]


def test_trips_far_apart_do_not_latch():
    assert stops(period_s=60, current_a=([-300] + [0] * 19) * 3)[-1] == (42, "cleared")


def test_a_site_can_move_a_limit_within_its_range_only():
    assert stops(overrides={"cell_high_stop_v": 3.6}, cell_v_1=[3.61] * 2) == [(1, "raised")]
    with pytest.raises(InputError, match="cell_high_stop_v"):
        load_profile("lfp", {"cell_high_stop_v": 5})
    with pytest.raises(InputError, match="must be below"):
        load_profile("lfp", {"cell_high_recover_v": 3.7})


def test_a_state_that_is_read_late_keeps_a_stop_that_has_not_recovered():
    before, after = (Protection(PACK, load_profile("lfp")) for _ in range(2))
    samples = steady_samples(cell_v_7=[3.7, 3.7, 3.6, 3.6, 3.6, 3.5])
    [stop] = before.update(samples[:2])
    after.update(samples[2:4])
    assert after.adopt(before.state()) == [stop]
    [cleared] = after.update(samples[4:])
    assert (cleared.incident, cleared.time_ns) == (stop.incident, samples.time_ns[5])
