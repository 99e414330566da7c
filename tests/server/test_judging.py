import pytest
from hypothesis import given
from hypothesis import strategies as st

from packwatch.release.reports import ModelCounts
from packwatch.server.evidence import Tally
from packwatch.server.judging import Observed, judge
from packwatch.server.settings import Plan

PLAN = Plan()  # each step needs 24 hours, 3 gateways, 80 % of those assigned and 72 pack-hours
NAMES = [f"gateway-{index}" for index in range(10)]
DAY = {"pack_hours": 24, "steps": 1000, "latency_sum_ms": 5000}


def day(step, name, ours=(), theirs=(), failure=None):
    """One gateway's tallies of the candidate and the incumbent."""

    def tally(is_candidate, changes, failure=None):
        role = "shadow" if is_candidate == (step == 0) else "active"
        counts = ModelCounts(
            **{**DAY, "compared_steps": 1000 * (role == "shadow"), **dict(changes)}
        )
        return Tally(step, name, is_candidate, role, counts, failure)

    return [tally(True, ours, failure), tally(False, theirs)]


def days(step, names=NAMES, **options):
    return [tally for name in names for tally in day(step, name, **options)]


def judged(step, tallies, hours=24, online=NAMES, waves=None):
    waves = waves or dict.fromkeys(NAMES, step or None)
    judgement = judge(PLAN, Observed(step, hours, waves, set(online), tallies), has_incumbent=True)
    return judgement.decision, {c.name for c in judgement.checks if c.outcome != "pass"}


@pytest.mark.parametrize("step", [0, 1])
@pytest.mark.parametrize(
    ("check", "worse"),
    [
        ("fallbacks_per_100h", {"fallbacks": 1}),
        ("latency_ms", {"latency_sum_ms": 60_000}),
        ("warning_time_pct", {"warning_hours": 1}),
        ("warnings_per_100h", {"warnings_raised": 1}),
    ],
)
def test_a_figure_fails_only_where_the_incumbent_does_better(step, check, worse):
    assert judged(step, days(step, ours=worse)) == ("roll_back", {check})
    assert judged(step, days(step, ours=worse, theirs=worse)) == ("advance", set())


@pytest.mark.parametrize(("step", "shadow"), [(0, "ours"), (1, "theirs")])
def test_disagreement_is_judged_in_shadow_and_in_waves(step, shadow):
    assert judged(step, days(step, **{shadow: {"disagreeing_steps": 100}}))[0] == "advance"
    tallies = days(step, **{shadow: {"disagreeing_steps": 101}})
    assert judged(step, tallies) == ("roll_back", {"disagreement_pct"})


def test_a_load_failure_counts_at_once_unless_the_gateway_fails_on_any_model():
    refusal = Tally(0, NAMES[0], True, "shadow", ModelCounts(), "no memory")
    assert judged(0, [refusal], hours=0)[0] == "roll_back"
    assert judged(1, [refusal, *days(1)]) == ("roll_back", {"load_failures"})
    broken = refusal._replace(is_candidate=False, role="active")
    assert judged(0, [refusal, broken, *days(0, NAMES[1:])]) == ("advance", set())


def test_early_noise_holds_but_a_hopeless_start_rolls_back():
    def first_hours(fallbacks):
        return judged(1, days(1, NAMES[:3], ours={"pack_hours": 1, "fallbacks": fallbacks}))[0]

    slow_start = days(1, NAMES[:1], ours={"pack_hours": 1, "latency_sum_ms": 100_000})
    assert (judged(1, slow_start)[0], first_hours(0), first_hours(5)) == (
        "hold",
        "hold",
        "roll_back",
    )


def test_each_kind_of_missing_evidence_holds():
    assert judged(1, days(1), hours=23) == ("hold", {"hours"})
    assert judged(1, days(1), online=NAMES[:7]) == ("hold", {"gateways"})
    assert judged(1, days(1, ours={"pack_hours": 7})) == ("hold", {"pack_hours"})
    assert judged(1, days(1, theirs={"pack_hours": 7})) == ("hold", {"incumbent_pack_hours"})
    assert judged(0, days(0, ours={"compared_steps": 0})) == ("hold", {"disagreement_pct"})
    assert judged(1, days(0))[0] == "hold"  # a step's evidence is its own
    waves = dict.fromkeys(NAMES[:8], 1) | dict.fromkeys(NAMES[8:], 2)
    assert judged(2, days(2, NAMES[:8]), waves=waves) == ("hold", {"new_gateways"})


@given(
    st.integers(0, 3),
    st.sets(st.sampled_from(NAMES), max_size=7),
    st.dictionaries(st.sampled_from(sorted(ModelCounts.model_fields)), st.integers(0, 10**12)),
)
def test_whatever_too_few_gateways_say_never_advances(step, names, counts):
    assert judged(step, days(step, names, ours=counts, theirs=counts), hours=1e6)[0] != "advance"
