"""One cell or probe among many falls silent, or a signal is taken away."""

from dataclasses import replace
from math import nan

import pytest

from packwatch.core.state import state_from_bytes, state_to_bytes
from packwatch.protection.profile import load_profile
from packwatch.protection.thresholds import Protection
from support.steady import PACK, steady_samples

TWO_PROBES = replace(PACK, probe_numbers=(1, 2))


def protection(pack=TWO_PROBES):
    return Protection(pack, load_profile("lfp"))


def samples_of(period_s=1, **columns):
    rows = len(next(iter(columns.values())))
    return steady_samples(period_s, **{"temp_c_2": [25.0] * rows, **columns})


def restarted(guard, pack=TWO_PROBES):
    fresh = protection(pack)
    fresh.restore(state_from_bytes(state_to_bytes(guard.state())))
    return fresh


def stops(period_s=1, **columns):
    """The same whether the rows come together, or singly with a restart after each."""
    samples, guard, events = samples_of(period_s, **columns), protection(), []
    for row in range(len(samples)):
        events += guard.update(samples[row : row + 1])
        guard = restarted(guard)
    assert events == protection().update(samples)
    rows = samples.time_ns.tolist()
    return [(rows.index(event.time_ns), event.state) for event in events if event.action == "stop"]


@pytest.mark.parametrize(
    ("column", "past", "rest"),
    [("cell_v_2", 3.7, 3.3), ("cell_v_2", 2.5, 3.3), ("temp_c_2", 61, 25), ("temp_c_2", -1, 25)],
)
def test_a_stop_holds_while_the_sensor_that_caused_it_is_silent(column, past, rest):
    assert stops(**{column: [past, past, nan, nan, rest]}) == [(1, "raised"), (4, "cleared")]
    assert stops(**{column: [past, nan, past]}) == [(2, "raised")]


def test_another_silent_cell_holds_no_stop():
    columns = {"cell_v_1": [3.6, nan, nan, nan], "cell_v_3": [3.3, 3.3, 3.3, nan]}
    assert stops(cell_v_2=[3.3, 3.7, 3.7, 3.3], **columns) == [(2, "raised"), (3, "cleared")]


def test_a_cell_that_died_on_a_wild_reading_does_not_make_the_next_wild_one_trip():
    assert stops(200, cell_v_1=[3.7, nan, nan, nan], cell_v_2=[3.3, 3.3, 3.3, 3.7]) == []


def reset(guard):
    return {event.kind for event in guard.reset(0, "Li")}


def test_a_failed_cell_that_is_no_longer_read_cannot_be_reset():
    guard, samples = protection(), samples_of(cell_v_2=[1.9, 1.9, nan, 3.3])
    guard.update(samples[:3])
    assert "cell_failure" not in reset(guard)
    guard.update(samples[3:])
    assert "cell_failure" in reset(guard)


def test_a_person_can_end_a_stop_that_only_a_dead_probe_holds():
    guard, samples = protection(), samples_of(temp_c_2=[61, 61, nan, nan, nan])
    guard.update(samples[:2])
    assert not reset(guard)
    guard.update(samples[2:3])
    assert "overtemperature" in reset(guard)
    assert not guard.update(samples[3:]) + guard.open_incidents


def test_a_person_can_end_the_stop_of_a_signal_that_was_taken_away():
    guard = protection()
    guard.update(samples_of(smoke=[1.0, 1.0]))
    assert not reset(guard)
    guard = restarted(guard)
    assert not reset(guard)
    guard.update(samples_of(current_a=[0.0] * 3)[2:])
    assert reset(guard) == {"smoke"}


def test_samples_with_no_valid_cell_do_not_end_a_silence():
    guard = protection()
    samples = samples_of(**{f"cell_v_{number}": [nan, 3.3] for number in PACK.cell_numbers})
    guard.silence(0, 10, "no reply")
    [event] = guard.update(samples)
    assert (event.kind, event.state, event.time_ns) == ("stale_data", "cleared", samples.time_ns[1])
