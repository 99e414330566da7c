"""The predictive half of the monitor: estimators, features and models."""

from dataclasses import dataclass
from typing import Any

from packwatch.core.arrays import Columns, Floats
from packwatch.core.events import Event, system_event
from packwatch.core.state import State
from packwatch.estimation.estimator import Estimator, HourlyCells
from packwatch.monitor.pack_life import PackLife
from packwatch.monitor.scope import models_in_scope, out_of_scope_event
from packwatch.prediction.bundle import Bundle
from packwatch.prediction.faults.watcher import FaultFindings, FaultWatcher
from packwatch.protection.profile import Profile
from packwatch.telemetry.schema import Cycles, Pack, Samples


@dataclass(frozen=True)
class Prediction:
    columns: Columns  # one value for each sample
    temp_forecast_c: Floats  # rows by probes, five minutes ahead
    events: list[Event]
    cycles: Cycles  # those that closed in these samples
    faults: FaultFindings
    cells: HourlyCells


class Predictor:
    def __init__(self, pack: Pack, bundle: Bundle | None, profile: Profile | None = None) -> None:
        cell_count = None if pack.extremes_only else len(pack.cell_numbers)
        models, self._scope_notice = models_in_scope(
            bundle, pack.chemistry, pack.capacity_ah, cell_count
        )
        self.in_scope = self._scope_notice is None
        self._estimator = Estimator(pack, profile)
        self._life = PackLife(pack, models)
        self._faults = FaultWatcher(pack, self._estimator.cell_model, models.faults, profile)
        self._failure_reported = False

    def update(self, samples: Samples) -> Prediction:
        estimates = self._estimator.update(samples)
        life, cycles, life_events = self._life.update(samples, estimates.columns)
        faults = self._faults.update(samples, estimates.columns)
        return Prediction(
            columns={**estimates.columns, **life, "fault_probability": faults.fault_probability},
            temp_forecast_c=estimates.temp_forecast_c,
            events=[*self._notices(samples, faults), *life_events, *faults.events],
            cycles=cycles,
            faults=faults,
            cells=estimates.cells,
        )

    def cell_table(self) -> list[dict[str, Any]]:
        return self._faults.cell_table()

    def warned_channels(self) -> frozenset[int]:
        """Those with an open warning: the cells' places, and after them the probes'."""
        return frozenset(self._faults.incidents.channels["open"].nonzero()[0].tolist())

    def cell_states(self) -> dict[str, Any]:
        return {"cells": self._estimator.cell_table(), "ocv_balance": self._estimator.ocv_balance()}

    def soh_forecast(self) -> list[dict[str, float]]:
        return self._life.forecast()

    def state(self) -> State:
        return {
            "estimator": self._estimator.state(),
            "life": self._life.state(),
            "faults": self._faults.state(),
            "scope_notice": self._scope_notice,
            "failure_reported": self._failure_reported,
        }

    def restore(self, state: State) -> None:
        self._estimator.restore(state["estimator"])
        self._life.restore(state["life"])
        self._faults.restore(state["faults"])
        self._scope_notice = state["scope_notice"]
        self._failure_reported = state["failure_reported"]

    def forget_models(self, state: State) -> None:
        """After restoring another bundle's `state`: keep the pack's history, not its answers."""
        self._life.forget_models(state["life"])

    def _notices(self, samples: Samples, faults: FaultFindings) -> list[Event]:
        notices = []
        if self._scope_notice:
            notices.append(out_of_scope_event(int(samples.time_ns[0]), self._scope_notice))
            self._scope_notice = None
        if len(faults.failed_rows) and not self._failure_reported:
            time_ns = int(samples.time_ns[faults.failed_rows[0]])
            evidence = f"The fault model failed: {faults.failure}"
            advice = "Thresholds and statistical detectors go on. Replace the bundle."
            notices.append(system_event(time_ns, "model_failure", evidence, advice))
            self._failure_reported = True
        return notices
