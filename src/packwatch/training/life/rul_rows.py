"""The rows from which remaining life is learned."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from packwatch.core.arrays import Floats
from packwatch.prediction.life.health import HealthTracker
from packwatch.prediction.life.history import History, HistoryRecorder
from packwatch.prediction.life.law import to_target
from packwatch.prediction.life.rul import RulVariant, rul_inputs
from packwatch.training.life.examples import LifeExample, Log, Rows, logs_of

FIRST_SCORED_CYCLE = 100

# The weights of copies, against 1 for the log as it was.
_SLOWED_WEIGHT, _DISTURBED_WEIGHT = 0.25, 0.1
_MEAN_LOG_STRETCH = 0.55  # most copies live under twice as long, and a few far longer

_RESTS = 4
_MOST_RECOVERY_PCT, _RECOVERY_CYCLES = 1.0, (5, 40)
_MOST_NOISE_PCT = 0.15
_LEAST_MEASURED_SHARE = 0.1


class Subject(NamedTuple):
    """A device, with what training has found out about it."""

    example: LifeExample
    device: int
    weight: float = 1.0
    censored: bool = False  # its life is imputed
    # The early-life model's answer, and the cycle that it came at. None: there is no such model.
    foretold: tuple[float, float] | None = None


class Drawing(NamedTuple):
    feature_names: list[str]
    rows_per_device: int
    longest_stretch: float
    seed: int


def history_of(example: LifeExample, names: Sequence[str] = ()) -> History:
    soh_pct = HealthTracker(example.nameplate_ah, None).update(example.cycles).history_pct
    return HistoryRecorder(example.nameplate_ah, names).update(example.cycles, soh_pct)


def _disturbed(example: LifeExample, random: np.random.Generator) -> LifeExample:
    """With capacity that recovers after rests, is noisier, and is often not measured."""
    cycle = example.cycles.cycle
    shift_pct = random.normal(0, random.uniform(0, _MOST_NOISE_PCT), len(cycle))
    for rest in random.choice(cycle, _RESTS):
        fading = np.exp(-np.abs(cycle - rest) / random.uniform(*_RECOVERY_CYCLES))
        shift_pct += random.uniform(0, _MOST_RECOVERY_PCT) * fading * (cycle >= rest)
    capacity_ah = example.cycles.capacity_ah + shift_pct / 100 * example.nameplate_ah
    capacity_ah[random.random(len(cycle)) > _LEAST_MEASURED_SHARE ** random.random()] = np.nan
    return replace(example, cycles=replace(example.cycles, capacity_ah=capacity_ah))


def _rows_of(
    subject: Subject, log: Log, history: History, left: Floats, stretch: Floats
) -> Iterator[tuple[RulVariant, Rows]]:
    life, count = subject.example.life_cycles(), len(left)
    early_life = None
    if subject.foretold:
        foretold_life, at_cycle = subject.foretold
        early_life = np.where(history.cycle >= at_cycle, foretold_life * stretch, np.nan)
        early_life = np.where(log.whole, early_life, np.nan)
    real = log.whole and log.weight == 1 and not subject.censored
    scored = real & (history.cycle >= min(FIRST_SCORED_CYCLE, life / 2))
    target = to_target(left, history.soh.span_cycles)  # which a stretch leaves as it is
    error_scale = 100 * np.exp(target) * history.soh.span_cycles / life
    slowed = history.slowed(stretch)
    for variant, inputs in rul_inputs(
        slowed, slowed.law(), early_life, np.full(count, True)
    ).items():
        rows = Rows(
            values=inputs.values,
            baseline=inputs.baseline,
            target=target,
            error_scale=error_scale,
            weight=np.full(count, subject.weight * log.weight / max(count, 1)),
            device=np.full(count, subject.device),
            measured=np.full(count, not subject.censored),
            scored=scored,
        )
        yield variant, rows.where(inputs.usable)


def draw_rows(subjects: Sequence[Subject], drawing: Drawing) -> dict[RulVariant, Rows]:
    """Each log as it was, as if begun late, disturbed, and as if it had aged more slowly."""
    parts = defaultdict(list)
    for subject in subjects:
        random = np.random.default_rng([drawing.seed, subject.device])
        logs = list(logs_of(subject.example, random))
        if np.isfinite(subject.example.cycles.capacity_ah).any():
            logs.append(Log(_disturbed(subject.example, random), _DISTURBED_WEIGHT, whole=True))
        for log in logs:
            history, left = (
                history_of(log.example, drawing.feature_names),
                log.example.true_rul_cycles,
            )
            # A forecast counts from the latest reading, so rows that bring none teach nothing.
            usable = history.long_enough() & (left > 0) & (history.soh.idle_cycles == 0)
            rows = log.spaced(usable, drawing.rows_per_device)
            copies = [(log, rows, np.ones(len(rows)))]
            if log is logs[0] and drawing.longest_stretch > 1:
                drawn_log = random.exponential(_MEAN_LOG_STRETCH, len(rows))
                stretch = np.exp(drawn_log % np.log(drawing.longest_stretch))
                copies.append((log._replace(weight=_SLOWED_WEIGHT), rows, stretch))
            for copy, own, stretch in copies:
                for variant, drawn in _rows_of(
                    subject, copy, history.take(own), left[own], stretch
                ):
                    parts[variant].append(drawn)
    return {variant: Rows.join(rows) for variant, rows in parts.items()}
