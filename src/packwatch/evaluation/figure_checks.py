"""Each figure against its limit, and against that of the production model."""

from collections.abc import Collection, Iterable, Iterator

from packwatch.datasets.device import Source
from packwatch.evaluation.evidence import IN_SCOPE_FIGURE, TASK_FIGURES, TIMED_FIGURES, Figure
from packwatch.evaluation.policy import Limit, Policy
from packwatch.evaluation.verdict import Check

REGRESSION_CHECK = "no_regression"


def _objection(limit: Limit, figure: Figure | None, fewest_devices: int) -> str | None:
    if figure is None:
        return "it has no samples"
    if figure.value is None:
        return "it is not a number"
    if not limit.met_by(figure.value):
        return f"{figure.value:.4g} is not {limit}"
    if figure.devices < fewest_devices:
        return f"it rests on too few devices: {figure.devices} of {fewest_devices}"
    if figure.samples < limit.fewest_samples:
        return f"it rests on too few samples: {figure.samples} of {limit.fewest_samples}"
    if share := limit.share_of_baseline:
        known = {method: it for method, it in figure.baselines.items() if it is not None}
        if not known:
            return "it has no baseline to beat"
        for method, baseline in known.items():
            if figure.value > share * baseline:
                return f"it is over {share:g} times the naive {method} baseline, {baseline:.3g}"
    return None


def _judge(
    name: str, source: Source, limit: Limit, figure: Figure | None, fewest_devices: int = 1
) -> Check:
    value, objection = figure.value if figure else None, _objection(limit, figure, fewest_devices)
    return Check(
        name=name,
        source=source,
        outcome="fail" if objection else "excellent" if limit.excelled_by(value) else "pass",
        clause=limit.clause,
        measured=value,
        limit=str(limit),
        reason=objection,
        figure=figure,
    )


def _by_key(figures: Iterable[Figure]) -> dict[tuple[Source, str], Figure]:
    return {(figure.source, figure.name): figure for figure in figures}


def figure_checks(
    figures: list[Figure], policy: Policy, production: Iterable[Figure] = ()
) -> Iterator[Check]:
    found, before = _by_key(figures), _by_key(production)
    for source, name, limit in policy.required():
        fewest_devices = policy.fewest_test_devices.get(source, 1)
        check = _judge(name, source, limit, found.get((source, name)), fewest_devices)
        yield check.model_copy(update={"production": before.get((source, name))})
    for figure in figures:
        if figure.name == IN_SCOPE_FIGURE:
            yield _judge(figure.name, figure.source, Limit(at_least=100), figure)


def waive_absent_rul(
    checks: Iterable[Check], tasks: Collection[str], policy: Policy
) -> list[Check]:
    """The fade law's miss stays on show. A bundle that has a RUL model gets no such waiver."""
    why = None if "rul" in tasks else policy.waivers.get("rul_model")
    return [
        check.model_copy(update={"outcome": "waived", "reason": why, "waiver": "rul_model"})
        if why and check.outcome == "fail" and check.name in TASK_FIGURES["rul"]
        else check
        for check in checks
    ]


def regression_check(figures: list[Figure], production: list[Figure], policy: Policy) -> Check:
    """Times are left out, as the two were not taken under the same load."""
    found, before = _by_key(figures), _by_key(production)
    worse = [
        f"{name} ({source}) is {now.value:.4g}, against {then.value:.4g} in production"
        for source, name, limit in policy.required()
        if name not in TIMED_FIGURES
        and (now := found.get((source, name)))
        and (then := before.get((source, name)))
        and now.value is not None
        and then.value is not None
        and limit.worsening(now.value, then.value) > limit.regression_allowed
    ]
    why = policy.waivers.get("no_regression")
    return Check(
        name=REGRESSION_CHECK,
        outcome="pass" if not worse else "waived" if why else "fail",
        measured=len(worse),
        limit="≤ 0",
        reason=f"{why} ({'; '.join(worse)})" if worse and why else "; ".join(worse) or None,
    )


def omissions(tasks: Iterable[str], tested: set[Source], policy: Policy) -> Iterator[Check]:
    """What the policy would let through unjudged: a task of the bundle, or a tested source."""
    judged = {name for _, name, _ in policy.required()}
    for task in tasks:
        if missing := [name for name in TASK_FIGURES[task] if name not in judged]:
            reason = f"the bundle has a {task} model, and no source is scored on {missing[0]}"
            yield Check(name="task_scored", outcome="fail", reason=reason)
    for source in sorted(tested - policy.scores.keys()):
        reason = "the test split has this source, and the policy scores nothing on it"
        yield Check(name="source_scored", source=source, outcome="fail", reason=reason)
