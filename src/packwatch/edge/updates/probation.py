"""The probation of the active model, as it goes. The slots hold what outlasts a restart."""

from dataclasses import dataclass

from packwatch.edge.models.channel import Work
from packwatch.edge.updates.slots import Slots, Trial
from packwatch.release.manifest import ReleasedBundle

_SAVE_EVERY_H = 0.25  # flash memory wears


@dataclass
class OnProbation:
    bundle: ReleasedBundle
    saved: Trial
    hours: float
    fallbacks: int
    failure: str | None = None  # why it is to be reverted

    @classmethod
    def of(cls, slots: Slots) -> "OnProbation | None":
        if slots.active is None or (trial := slots.trial) is None:
            return None
        return cls(slots.active, trial, trial.hours, trial.fallbacks)

    def stepped(self, work: Work, pack_count: int) -> None:
        self.hours += work.hours / pack_count
        if work.model_failure:  # no chance, unlike a timeout: the same input fails again
            self.failure = self.failure or f"on probation, {work.model_failure.rstrip('.')}"

    def fell_back(self, cause: str) -> None:
        self.fallbacks += 1
        if self.fallbacks > self.saved.terms.max_fallbacks:
            reason = f"on probation, fallback number {self.fallbacks}: {cause}"
            self.failure = self.failure or reason

    @property
    def has_news(self) -> bool:
        due_h = min(self.saved.hours + _SAVE_EVERY_H, self.saved.terms.hours)
        return bool(self.failure) or self.fallbacks > self.saved.fallbacks or self.hours >= due_h

    def recorded_in(self, slots: Slots) -> Slots:
        if self.failure:
            return slots.rejecting(self.bundle, "reverted", self.failure)
        if slots.sha256("active") != self.bundle.bundle_sha256 or slots.trial is None:
            return slots
        trial = Trial(terms=slots.trial.terms, hours=self.hours, fallbacks=self.fallbacks)
        return slots.changed(trial=trial if trial.hours < trial.terms.hours else None)
