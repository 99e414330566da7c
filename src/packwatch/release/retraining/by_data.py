"""The triggers that new data decides: drift, a rising error, and new fault labels."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from statistics import fmean, median
from typing import Any

from packwatch.core.text import quoted
from packwatch.evaluation.evidence import Figure
from packwatch.evaluation.policy import Policy
from packwatch.release.retraining.decision import Trigger
from packwatch.release.retraining.news import News
from packwatch.release.retraining.profile import DataProfile
from packwatch.release.retraining.settings import RetrainingSettings

_LEAST_RISE_PCT = 1.0  # below it, a capacity test's own error could be the cause
_MOST_NAMED = 3


def _devices(count: int) -> str:
    return "1 device" if count == 1 else f"{count} devices"


def _joined(reasons: list[str]) -> str:
    more = len(reasons) - _MOST_NAMED
    return "; ".join(reasons[:_MOST_NAMED]) + (f"; and {more} more" if more > 0 else "")


def _fewest(fleet: Sequence[News], settings: RetrainingSettings) -> int:
    return min(settings.fewest_devices, len(fleet))


def drift(fleet: Sequence[News], profile: DataProfile, settings: RetrainingSettings) -> Trigger:
    """Drift is recent data outside what training covered.

    A test of equal distributions would always fire: a month is one season and one age.
    """
    if not any(news.info.kind in profile.ranges for news in fleet):
        reason = "the training data has no features of the kind that these logs have"
        return Trigger(name="drift", outcome="not_checked", reason=reason)
    features: list[dict[str, Any]] = []
    reasons = []
    for kind, ranges in profile.ranges.items():
        alike = [news for news in fleet if news.info.kind == kind]
        for name, (low, high) in ranges.items():
            recent = {n.info.device_id: n.recent[name] for n in alike if name in n.recent}
            outside = {device: at for device, at in recent.items() if not low <= at <= high}
            if not outside:
                continue
            share = settings.drifted_devices_pct / 100
            due = len(outside) >= max(_fewest(alike, settings), share * len(recent))
            counts = {"compared": len(recent), "outside": outside}
            features.append({"feature": name, "due": due, "low": low, "high": high, **counts})
            if due:
                reasons.append(
                    f"{quoted(name)} is about {median(outside.values()):.4g} on {len(outside)} of "
                    f"{_devices(len(recent))}, and training covers {low:.4g} to {high:.4g}"
                )
    compared = sum(bool(news.recent) for news in fleet)
    strays = len({device for feature in features for device in feature["outside"]})
    calm = f"new data from {_devices(compared)}, {strays} of them outside what training covers"
    return Trigger(
        name="drift",
        outcome="due" if reasons else "quiet",
        reason=_joined(reasons) or (calm if compared else "no new data to compare"),
        details={"devices": compared, "features": features},
    )


def _allowed_error(
    name: str, evaluated: float | None, policy: Policy, settings: RetrainingSettings
) -> float | None:
    bounds = [limits[name].at_most for limits in policy.limits.values() if name in limits]
    if evaluated is not None:
        bounds.append(max(settings.error_ratio * evaluated, evaluated + _LEAST_RISE_PCT))
    return min((bound for bound in bounds if bound is not None), default=None)


def _evaluated(name: str, source: str, figures: Sequence[Figure]) -> float | None:
    """On the same source, or else on the one where the model did worst."""
    values = {str(f.source): f.value for f in figures if f.name == name and f.value is not None}
    return values.get(source, max(values.values(), default=None))


def error(
    fleet: Sequence[News], figures: Sequence[Figure], policy: Policy, settings: RetrainingSettings
) -> Trigger:
    groups: dict[tuple[str, str], dict[str, float]] = defaultdict(dict)
    for news in fleet:
        for name, value in news.errors.items():
            groups[name, news.info.source][news.info.device_id] = value
    found: list[dict[str, Any]] = []
    reasons = []
    for (name, source), by_device in sorted(groups.items()):
        value, evaluated = fmean(by_device.values()), _evaluated(name, source, figures)
        allowed = _allowed_error(name, evaluated, policy, settings)
        fewest = _fewest([news for news in fleet if news.info.source == source], settings)
        above = sum(allowed is not None and each > allowed for each in by_device.values())
        risen = allowed is not None and value > allowed
        found.append(
            {"figure": name, "source": source, "due": risen and above >= fewest, "value": value}
            | {"evaluated": evaluated, "allowed": allowed, "devices": by_device}
        )
        reasons.append(
            f"{name} ({source}) is {value:.3g} on {_devices(len(by_device))}"
            + (f", and was {evaluated:.3g} in the evaluation" if evaluated is not None else "")
            + (f" (allowed: {allowed:.3g})" if allowed is not None else "")
            + (
                f", but only {above} of {fewest} needed are above"
                if risen > (above >= fewest)
                else ""
            )
        )
    return Trigger(
        name="error",
        outcome="due" if any(each["due"] for each in found) else "quiet",
        reason="; ".join(reasons) or "no new capacity test that scores a model of this bundle",
        details={"figures": found},
    )


def fault_labels(fleet: Sequence[News], settings: RetrainingSettings) -> Trigger:
    labels = [
        {"device_id": news.info.device_id, **label.model_dump(mode="json")}
        for news in fleet
        for label in news.labels
    ]
    kinds = Counter(label["kind"] for label in labels)
    reason = "new labels: " + ", ".join(f"{count} {kind}" for kind, count in kinds.most_common())
    due = len(labels) >= settings.new_fault_labels
    if not due:
        reason = f"{reason}; {settings.new_fault_labels} are needed" if labels else "no new label"
    return Trigger(
        name="fault_labels",
        outcome="due" if due else "quiet",
        reason=reason,
        details={"labels": labels},
    )
