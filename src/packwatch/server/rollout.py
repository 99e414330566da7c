"""The steps of a release. Each runs within one transaction, with its entry in the journal."""

from dataclasses import dataclass

from packwatch.release.fleet import Judgement
from packwatch.server import journal
from packwatch.server.assignment import assign, assignments, members
from packwatch.server.database import Sql
from packwatch.server.evidence import tallies
from packwatch.server.gateways import Gateway, gateways_of
from packwatch.server.judging import Observed, judge
from packwatch.server.releases import Release, StepRecord, in_stage, numbered, releases_of, save


def incumbent_of(gateway: Gateway, releases: list[Release]) -> Release | None:
    """Production, or for a gateway outside its scope the last full release that covered it."""
    release = in_stage(releases, "full")
    while release and not (
        release.stage != "rolled_back" and gateway.is_within(release.bundle.scope)
    ):
        release = numbered(releases, release.replaced)
    return release


@dataclass(frozen=True)
class Rollout:
    sql: Sql
    now_s: float
    silent_after_s: float

    def _in_scope(self, release: Release) -> list[Gateway]:
        gateways = gateways_of(self.sql, release.model)
        return [gateway for gateway in gateways if gateway.is_within(release.bundle.scope)]

    def _note(self, release: Release, action: str, who: str, why: str, **details: object) -> None:
        model, version = release.model, release.version
        journal.note(
            self.sql, action, who=who, why=why, model=model, version=version, details=details
        )

    def fill(self, release: Release) -> None:
        assign(self.sql, release, self._in_scope(release), self.now_s - self.silent_after_s)

    def judge(self, release: Release) -> Judgement:
        gateways = {gateway.gateway_id: gateway for gateway in self._in_scope(release)}
        waves = {n: wave for n, wave in assignments(self.sql, release).items() if n in gateways}
        seen = Observed(
            step=release.step,
            hours=max(0, self.now_s - release.steps[-1].began_s) / 3600,
            waves=waves,
            online={n for n in waves if self.now_s - gateways[n].heard_s <= self.silent_after_s},
            tallies=[e for e in tallies(self.sql, release) if e.gateway_id in gateways],
        )
        releases = releases_of(self.sql, release.model)
        paired = any(incumbent_of(gateways[n], releases) for n in members(waves, release.step))
        return judge(release.plan, seen, has_incumbent=paired)

    def _next_step(self, release: Release) -> Release:
        steps = [*release.steps, StepRecord(began_s=self.now_s)]
        release = save(self.sql, release, stage="gray", steps=steps)
        self.fill(release)
        return release

    def _end_step(self, release: Release, judgement: Judgement, outcome: str) -> Release:
        gateways = len(members(assignments(self.sql, release), release.step))
        return release.with_step(ended=judgement, outcome=outcome, gateways=gateways)

    def begin(self, release: Release) -> Release:
        self._note(release, "gray", release.who, release.why, plan=release.plan.model_dump())
        return self._next_step(release)

    def hold(self, release: Release, judgement: Judgement) -> None:
        """Logged once, when the step is overdue and a report could have come in."""
        step, record = release.plan.steps[release.step], release.steps[-1]
        due_s = record.began_s + 3600 * step.min_hours + self.silent_after_s
        if not record.held and self.now_s > due_s:
            why = f"{release.step_name} lacks evidence: {judgement.reason}"
            self._note(release, "hold", journal.SERVER, why, **_details(release, judgement))
            save(self.sql, release.with_step(held=True))

    def advance(self, release: Release, judgement: Judgement, who: str, why: str) -> Release:
        """To the next step, and no further."""
        waived = judgement.decision != "advance"
        why = f"{release.step_name} {'waived' if waived else 'passed'}: {why}"
        why += f" (lacking {judgement.reason})" if waived else ""
        details = {**_details(release, judgement), "waived": waived}
        release = self._end_step(release, judgement, "waived" if waived else "passed")
        if len(release.steps) < len(release.plan.steps):
            self._note(release, "advance", who, why, **details)
            return self._next_step(release)
        self._note(release, "full", who, why, **details)
        if production := in_stage(releases_of(self.sql, release.model), "full"):
            save(self.sql, production, stage="superseded")
        return save(self.sql, release, stage="full", replaced=production and production.version)

    def roll_back(self, release: Release, who: str, why: str) -> Release:
        details = {}
        if release.stage == "gray":
            judgement = self.judge(release)
            details = _details(release, judgement)
            release = self._end_step(release, judgement, "rolled_back")
        earlier = numbered(releases_of(self.sql, release.model), release.replaced)
        if release.stage == "full" and earlier and earlier.stage == "superseded":
            save(self.sql, earlier, stage="full")
        self._note(release, "rolled_back", who, why, **details)
        return save(self.sql, release, stage="rolled_back")

    def roll_back_if_failed(self, release: Release, judgement: Judgement) -> Release | None:
        if judgement.decision != "roll_back":
            return None
        why = f"{release.step_name} failed: {judgement.reason}"
        return self.roll_back(release, journal.SERVER, why)

    def review(self, release: Release) -> None:
        """What the server does of its own accord."""
        self.fill(release)
        judgement = self.judge(release)
        if self.roll_back_if_failed(release, judgement):
            return
        if judgement.decision == "hold":
            self.hold(release, judgement)
        # A release does not widen while its audit log is behind.
        elif release.plan.auto_advance and not journal.waiting(self.sql, release.model):
            self.advance(release, judgement, journal.SERVER, judgement.reason)


def _details(release: Release, judgement: Judgement) -> dict[str, object]:
    return {"step": release.step_name, "checks": [check.model_dump() for check in judgement.checks]}
