"""Each figure against a case small enough to work out by hand."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from packwatch.core.arrays import NS_PER_H
from packwatch.core.events import Event
from packwatch.datasets.device import Device, DeviceInfo, FaultLabel
from packwatch.evaluation.evidence import summarise
from packwatch.evaluation.runs import CycleRun
from packwatch.evaluation.scores.faults import score_warnings
from packwatch.evaluation.scores.life import score_rul, score_soh
from packwatch.evaluation.tally import added, device_mean, percentile, value_of

HOURS_NS = np.arange(20 * 24) * NS_PER_H


def info(name="a", source="laboratory", **fields):
    described = {"kind": "cycles", "capacity_ah": 1, "cell_count": 1, "duty": "test"}
    return DeviceInfo(device_id=name, source=source, **described, **fields)


@given(st.lists(st.lists(st.floats(0.01, 100), min_size=1), min_size=1))
def test_a_pooled_percentile_is_close_and_never_flatters(devices):
    exact = np.percentile(np.concatenate(devices), 95, method="inverted_cdf")
    pooled = value_of(added([percentile(np.array(errors), 95) for errors in devices]))
    assert exact <= pooled <= exact * 1.0021


def test_sources_stay_apart_and_copies_are_one_device():
    def scored(error, **fields):
        return info(**fields), {
            "e": device_mean(np.array(error)),
            "e@naive": device_mean(np.ones(1)),
        }

    laboratory, injected = summarise(
        [
            scored([1.0] * 99, name="a"),
            scored([3.0], name="b"),
            scored([8.0], name="c", source="injected", origin="home"),
            scored([np.nan], name="d", source="injected", origin="home"),
        ]
    )
    assert (laboratory.value, laboratory.low, laboratory.high, laboratory.devices) == (2, 1, 3, 2)
    assert laboratory.baselines == {"naive": 1}
    assert (injected.value, injected.low, injected.devices) == (None, None, 1)


def life_run(life_cycles=200, **estimates):
    cycle = np.arange(1, 201)
    truth = pd.DataFrame({"cycle": cycle, "soh_pct": 90.0, "rul_cycles": 200.0 - cycle})
    table = pd.DataFrame({"cycle": cycle, "capacity_ah": 0.9})
    bounds = {"soh_low_pct": 0, "soh_high_pct": 0, "rul_low_cycles": 0, "rul_high_cycles": 200}
    states = pd.DataFrame({**bounds, **estimates}, truth.index, dtype=float)
    return CycleRun(Device(info(life_cycles=life_cycles), table, truth), states)


def test_the_horizon_opens_when_the_forecast_stays_within_its_band():
    truth = life_run(rul_cycles=0).device.truth["rul_cycles"].to_numpy()
    tallies = score_rul(life_run(rul_cycles=truth + 30 * (truth > 60) + 4), mean_life_cycles=np.nan)
    assert value_of(tallies["rul_horizon_pct_of_life"]) == 30
    accurate = [value_of(tallies[f"rul_alpha_lambda_{at}_pct"]) for at in (25, 50, 75)]
    assert accurate == [0, 100, 100]
    assert value_of(tallies["rul_rmse_cycles.at_cycle_100"]) == 34
    assert not any("@" in name for name in tallies)


def test_rul_error_is_a_share_of_life_from_cycle_100():
    estimate = np.concatenate([np.full(99, 9999), np.arange(100, -1, -1) + 10])
    tallies = score_rul(life_run(rul_cycles=estimate), mean_life_cycles=240)
    assert value_of(tallies["rul_error_pct_of_life"]) == 5
    assert value_of(tallies["rul_error_pct_of_life@mean_life"]) == 20


def test_no_answer_is_a_full_miss_and_a_censored_device_is_not_scored():
    assert value_of(score_rul(life_run(rul_cycles=np.nan), 200)["rul_error_pct_of_life"]) == 100
    assert score_rul(life_run(life_cycles=None, rul_cycles=0), 200) == {}


def test_soh_error_leaves_out_the_capacity_that_was_given():
    tallies = score_soh(life_run(soh_pct=[90] + [99] * 199), mean_soh_pct=81)
    assert value_of(tallies["soh_mape_pct"]) == pytest.approx(10)
    assert value_of(tallies["soh_mape_pct@mean_soh"]) == pytest.approx(10)


def event(hour, state="raised", cell=3, kind="self_discharge", source="model", action="monitor"):
    text = {"evidence": "", "advice": "", "incident": f"{source}{cell}", "kind": kind}
    return Event(
        time_ns=hour * NS_PER_H, source=source, state=state, action=action, cell=cell, **text
    )


def figures(events, failure_h=400, **fields):
    onset, failure = (hour and pd.Timestamp(hour * NS_PER_H) for hour in (240, failure_h))
    label = FaultLabel(kind="self_discharge", cell=3, onset=onset, failure=failure, **fields)
    return {name: value_of(t) for name, t in score_warnings([label], events, HOURS_NS).items()}


def test_a_warning_in_time_on_the_right_cell_is_a_catch():
    found = figures([event(300, kind="unknown"), event(350)])
    assert (found["recall_pct"], found["lead_time_h"], found["right_kind_pct"]) == (100, 100, 100)
    assert (found["precision_pct"], found["f1_pct"], found["false_positive_rate_pct"]) == (
        100,
        100,
        0,
    )


@pytest.mark.parametrize(
    "events",
    [
        [event(300, cell=4)],
        [event(401)],
        [event(200, kind="unknown"), event(300)],
        [event(300, source="threshold")],
    ],
    ids=["wrong cell", "too late", "raised before the onset", "no model"],
)
def test_a_miss_counts_as_no_lead(events):
    found = figures(events)
    assert (found["recall_pct"], found["lead_time_h"], found["f1_pct"]) == (0, 0, 0)


def test_false_positives_are_healthy_days_with_a_warning_active():
    found = figures([event(30, cell=5), event(50, "cleared", cell=5), event(300)])
    assert found["false_positive_rate_pct"] == 20
    assert found["false_incidents_per_pack_year"] == pytest.approx(36.525)
    assert found["precision_pct"] == 50


def test_an_unlabelled_failure_is_the_first_stop():
    events = [event(300), event(330, source="threshold", action="stop")]
    assert figures(events, failure_h=None)["lead_time_h"] == 30


def test_a_fault_that_never_fails_counts_in_recall_but_has_no_lead_time():
    found = figures([event(300)], failure_h=None)
    assert (found["recall_pct"], found["faults_without_failure"]) == (100, 1)
    assert np.isnan(found["lead_time_h"])
    assert figures([], failure_h=None)["recall_pct"] == 0
    assert figures([event(300)])["faults_without_failure"] == 0


def test_a_warning_on_every_cell_is_counted_against_the_fault():
    found = figures([event(300, cell=cell) for cell in range(1, 9)])
    assert (found["recall_pct"], found["false_positive_rate_pct"]) == (100, 0)
    assert found["other_cell_warnings_per_fault"] == 7
    outside = [event(100, cell=1), event(300), event(310, cell=None), event(401, cell=2)]
    assert figures(outside)["other_cell_warnings_per_fault"] == 0


@pytest.mark.parametrize(("cells", "others"), [([3, 4], 1), ([None], 2), ([3, None], 1)])
def test_each_label_accounts_for_one_cell(cells, others):
    onset = pd.Timestamp(240 * NS_PER_H)
    labels = [FaultLabel(kind="imbalance", cell=cell, onset=onset, failure=None) for cell in cells]
    tallies = score_warnings(labels, [event(300, cell=cell) for cell in (3, 4, 5)], HOURS_NS)
    assert value_of(tallies["other_cell_warnings_per_fault"]) == others


def test_an_abrupt_fault_is_scored_by_delay():
    found = figures([event(243)], abrupt=True)
    assert found["abrupt_delay_h"] == 3
    assert np.isnan(found["lead_time_h"])
