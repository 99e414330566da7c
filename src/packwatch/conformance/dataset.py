"""7.10.2.2: the dataset, by the gate's own counts but with no waiver and no lower floor."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

from packwatch.conformance.checks import TJES, Bound, Check
from packwatch.conformance.phrase import Phrase, _
from packwatch.conformance.subject import STALE, Subject, trust_check
from packwatch.core.events import FaultKind
from packwatch.datasets.card import Card, fault_cases
from packwatch.evaluation.dataset_checks import dataset_checks
from packwatch.evaluation.policy import Policy
from packwatch.report.dataset_titles import dataset_titles

_CASES_PER_KIND = 10  # 6.7.2.2 c
_USABLE_ROWS_PCT = 80  # ours: the standard asks for a quality check, and gives no figure
_TITLES = dataset_titles(_)


def _evidence(name: str, card: Card) -> list[Phrase]:
    if name == "unseen_test_devices":
        counts = {split: len(names) for split, names in card.splits.items()}
        return [
            _(
                "Split by device: {train} training, {validation} validation, {test} test,"
                " counting copies.",
                **counts,
            )
        ]
    if name == "fault_cases":
        cases = [each for kind, each in fault_cases(card).items() if kind != FaultKind.UNKNOWN]
        sources = Counter(source for by in cases for found in by.values() for source in found)
        return [
            _(
                "All kinds: {measured} measured, {injected} injected, {simulated} simulated.",
                measured=sources["field"] + sources["laboratory"],
                injected=sources["injected"],
                simulated=sources["simulated"],
            )
        ]
    if name == "data_quality":
        return [_("The standard asks for a quality check and sets no limit; this one is ours.")]
    if name == "metadata":
        return [_("The dataset's card has version {version}.", version=card.version)]
    return []


def _standard_policy(policy: Policy) -> Policy:
    return Policy(
        limits={"soh": {"soh_mape_pct": {"at_most": 8}}},  # so that whole lives are asked for
        scores={"simulated": ["soh"]},
        cases_per_fault_kind=_CASES_PER_KIND,
        usable_rows_pct=_USABLE_ROWS_PCT,
        waivers=policy.waivers,
    )


def dataset_rows(subject: Subject) -> Iterator[Check]:
    clause = f"{TJES} 7.10.2.2"
    yield trust_check(subject, "7.10.2.2")
    if subject.card is None:
        yield from (Check(clause, name, title).skipped(STALE) for name, title in _TITLES.items())
        return
    for count in dataset_checks(subject.card, _standard_policy(subject.policy)):
        least = float((count.limit or "").removeprefix("≥"))
        bound = Bound("≥", least, "%" if count.name == "data_quality" else "")
        check = Check(clause, count.name, _TITLES[count.name])
        check = check.within(bound, count.measured, *_evidence(count.name, subject.card))
        if count.outcome == "waived":
            check = replace(check, waiver=count.reason)
        yield check.quoting(count.reason or "") if count.outcome == "fail" else check
