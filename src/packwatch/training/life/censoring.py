"""Devices whose logs end before their lives do. Leaving them out would favour short lives."""

from dataclasses import replace

import numpy as np

from packwatch.prediction.life.ensemble import Scaler
from packwatch.prediction.life.history import history_inputs
from packwatch.prediction.life.law import from_target
from packwatch.training.life.examples import Rows
from packwatch.training.life.learners import LinearLearner
from packwatch.training.life.rul_rows import Subject, history_of
from packwatch.training.life.stacking import input_ranges


class Imputer:
    """One step of Buckley and James: a life is its expected value, given that it has lasted."""

    def __init__(self, finished: Rows) -> None:
        """`finished` holds the history inputs of devices that reached their end of life."""
        self._scaler = Scaler(input_ranges(finished.values))
        self._learner = LinearLearner(hybrid=False)
        scaled = self._scaler.scale(finished.values)
        self._learner.fit(scaled, finished.target, finished.weight, seed=0)
        self._errors = finished.target - self._learner.predict(scaled)

    def completed(self, subject: Subject) -> Subject | None:
        """With a life beyond its log, and the less weight the more of that life is imputed."""
        example = subject.example
        history = history_of(example)
        readings = np.flatnonzero(history.long_enough() & (history.soh.idle_cycles == 0))
        if len(readings) == 0:
            return None
        last = history.take(readings[-1:])
        target = self._learner.predict(self._scaler.scale(history_inputs(last, last.law())))
        lives = last.cycle + from_target(target + self._errors, last.soh.span_cycles)
        cycle = example.cycles.cycle
        lasting = lives[lives > cycle[-1]]
        life = float(lasting.mean()) if len(lasting) else cycle[-1] + 1.0
        seen_cycles = float(last.soh.span_cycles[0])
        return subject._replace(
            example=replace(example, true_rul_cycles=life - cycle.astype(np.float64)),
            weight=(seen_cycles / (seen_cycles + life - last.cycle[0])) ** 2,
            censored=True,
        )
