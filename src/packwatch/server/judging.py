"""The judgement of a step: advance, hold or roll back. Silence is never success."""

from collections.abc import Callable
from dataclasses import dataclass

from packwatch.core.text import quoted
from packwatch.release.fleet import CHECK_TITLES, CheckName, Judgement, StepCheck
from packwatch.release.reports import ModelCounts
from packwatch.server.assignment import Waves, members, share_of
from packwatch.server.evidence import Tally, total
from packwatch.server.settings import Limit, Plan

_PER_100_HOURS: dict[CheckName, Callable[[ModelCounts], float]] = {
    "fallbacks_per_100h": lambda counts: counts.fallbacks,
    "warning_time_pct": lambda counts: counts.warning_hours,
    "warnings_per_100h": lambda counts: counts.warnings_raised,
}


@dataclass(frozen=True)
class Observed:
    step: int
    hours: float  # since it began
    waves: Waves  # of gateways that are in scope and not revoked
    online: set[str]
    tallies: list[Tally]  # of the whole release


def _at_least(name: CheckName, measured: float, least: float) -> StepCheck:
    outcome = "pass" if measured >= least else "missing"
    return StepCheck(name=name, outcome=outcome, measured=measured, limit=least)


def _unknown(name: CheckName) -> StepCheck:
    return StepCheck(name=name, outcome="missing", measured=None, limit=None)


def _at_most(
    name: CheckName, measured: float, most: float, progress: float, incumbent: float | None = None
) -> StepCheck:
    """With `progress` below 1, it fails only if flawless hours from here on could not save it."""
    outcome = "pass" if measured <= most else "fail" if measured * progress > most else "missing"
    return StepCheck(name=name, outcome=outcome, measured=measured, limit=most, incumbent=incumbent)


def _against(
    name: CheckName, measured: float, incumbent: float, limit: Limit, progress: float
) -> StepCheck:
    return _at_most(name, measured, incumbent * limit.ratio + limit.margin, progress, incumbent)


def _failures(seen: Observed) -> tuple[dict[str, str], set[str]]:
    """Over the whole release. A gateway that fails on its incumbent too is itself at fault."""
    failed = [each for each in seen.tallies if each.failure and each.gateway_id in seen.waves]
    broken = {each.gateway_id for each in failed if not each.is_candidate and each.role == "active"}
    return {
        each.gateway_id: each.failure or ""
        for each in failed
        if each.is_candidate and each.gateway_id not in broken
    }, broken


def _incumbent(seen: Observed, gateways: set[str], least_hours: float) -> ModelCounts:
    """On the same samples, as it shadows each wave. With no bundle it cannot: then from before."""
    theirs = [each for each in seen.tallies if not each.is_candidate]
    here = [each for each in theirs if each.gateway_id in gateways]
    now = [each for each in here if each.step == seen.step]
    paired = [each for each in now if seen.step == 0 or each.role == "shadow"]
    for parts in (paired, here):
        if (counts := total(parts)).pack_hours >= least_hours:
            return counts
    return total(theirs) if seen.step and not paired else counts


def _comparisons(
    plan: Plan, ours: ModelCounts, theirs: ModelCounts, progress: float
) -> list[StepCheck]:
    checks = []
    for name, amount in _PER_100_HOURS.items():
        if ours.pack_hours and theirs.pack_hours:
            rate, usual = (100 * amount(each) / each.pack_hours for each in (ours, theirs))
            checks.append(_against(name, rate, usual, getattr(plan.limits, name), progress))
        else:
            checks.append(_unknown(name))
    if ours.steps and theirs.steps:
        mean_ms, usual_ms = (each.latency_sum_ms / each.steps for each in (ours, theirs))
        checks.append(_against("latency_ms", mean_ms, usual_ms, plan.limits.latency_ms, progress))
    else:
        checks.append(_unknown("latency_ms"))
    return checks


def _disagreement(plan: Plan, shadows: ModelCounts, least: float) -> StepCheck:
    if not shadows.compared_steps:
        return _unknown("disagreement_pct")
    share_pct = 100 * shadows.disagreeing_steps / shadows.compared_steps
    progress = min(1, shadows.pack_hours / least)
    return _at_most("disagreement_pct", share_pct, plan.limits.disagreement_pct, progress)


def _shown(value: float) -> str:
    return f"{value:.2f}".rstrip("0").rstrip(".")


def _in_words(check: StepCheck) -> str:
    title = CHECK_TITLES[check.name]
    if check.measured is None or check.limit is None:
        return f"{title}: no reports"
    usual = "" if check.incumbent is None else f", incumbent {_shown(check.incumbent)}"
    bound = "needed" if check.measured < check.limit else "limit"
    return f"{title}: {_shown(check.measured)} ({bound} {_shown(check.limit)}{usual})"


def _decide(checks: list[StepCheck], failures: dict[str, str]) -> Judgement:
    if failed := [check for check in checks if check.outcome == "fail"]:
        reason = "; ".join(map(_in_words, failed))
        if failed[0].name == "load_failures":
            gateway_id, cause = min(failures.items())
            reason += f"; {gateway_id} says {quoted(cause, 200)}"
        return Judgement(decision="roll_back", checks=checks, reason=reason)
    if missing := [check for check in checks if check.outcome == "missing"]:
        told = [check for check in missing if check.measured is not None] or missing
        return Judgement(decision="hold", checks=checks, reason="; ".join(map(_in_words, told)))
    return Judgement(decision="advance", checks=checks, reason="every check is met")


def judge(plan: Plan, seen: Observed, *, has_incumbent: bool) -> Judgement:
    """`has_incumbent`: there is a bundle in production, which can shadow a wave."""
    step, cohort = plan.steps[seen.step], members(seen.waves, seen.step)
    now = [each for each in seen.tallies if each.step == seen.step and each.gateway_id in cohort]
    role = "active" if seen.step else "shadow"
    candidate = [each for each in now if each.is_candidate and each.role == role]
    ran = {each.gateway_id for each in candidate if each.counts.pack_hours}
    failures, broken = _failures(seen)
    reporting, ours = (ran & seen.online) - failures.keys(), total(candidate)
    least_hours = min(step.min_pack_hours, plan.shadow.min_pack_hours)
    theirs = _incumbent(seen, ran, least_hours)

    needed = max(step.min_gateways, share_of(len(cohort), plan.min_reporting_pct))
    checks = [
        _at_least("hours", seen.hours, step.min_hours),
        _at_least("gateways", len(reporting), needed),
    ]
    if seen.step > 1:  # or the earlier waves could speak for a silent new one
        new = cohort - members(seen.waves, seen.step - 1)
        needed = share_of(len(new), plan.min_reporting_pct)
        checks.append(_at_least("new_gateways", len(new & reporting), needed))
    allowed = int(round(len(seen.waves) * plan.limits.load_failures_pct / 100, 9))
    progress = min(1, ours.pack_hours / step.min_pack_hours, theirs.pack_hours / least_hours)
    checks += [
        _at_least("pack_hours", ours.pack_hours, step.min_pack_hours),
        _at_least("incumbent_pack_hours", theirs.pack_hours, least_hours),
        _at_most("load_failures", len(failures), allowed, 1, len(broken)),
        *_comparisons(plan, ours, theirs, progress),
    ]
    if seen.step == 0 or has_incumbent:
        # In a wave, the candidate's last reports from its shadow are of the step before.
        shadows = [e for e in now if e.role == "shadow" and e.is_candidate == (seen.step == 0)]
        checks.append(_disagreement(plan, total(shadows), step.min_pack_hours))
    return _decide(checks, failures)
