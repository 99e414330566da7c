"""Inside the model process: one `Predictor` for each pack, with its answers checked."""

import math
import time
from dataclasses import asdict

import numpy as np

from packwatch.core.arrays import NS_PER_H, Columns
from packwatch.core.events import Event, system_event
from packwatch.core.files import plain
from packwatch.core.settings import check_format
from packwatch.core.state import state_from_bytes, state_to_bytes
from packwatch.edge.models.channel import Answer, Opening, Request, Work
from packwatch.edge.troubles import cause_of
from packwatch.monitor.predictor import Prediction, Predictor
from packwatch.prediction.bundle import Bundle
from packwatch.telemetry.schema import Pack, Samples

_STATE_FORMAT = 1
_DETECTORS, _LIFE = "faults", "life"
_LONGEST_STEP_H = 1.0  # a longer one is a gap, in which nothing was judged
# The estimates that are known from the first sample, and the most that each can be.
_ALWAYS_KNOWN = {"soc_pct": 100.0, "cycles": math.inf, "discharged_ah": math.inf}


def _impossible(columns: Columns) -> str | None:
    for name, highest in _ALWAYS_KNOWN.items():
        if not ((columns[name] >= 0) & (columns[name] <= highest)).all():
            return name
    return None


def _identity(pack: Pack) -> object:
    """A state that was learnt with other values of these means something else."""
    names = ("capacity_ah", "cell_numbers", "probe_numbers", "chemistry", "cell_curves")
    return plain({name: value for name, value in asdict(pack).items() if name in names})


def _model_failure(prediction: Prediction) -> str | None:
    told = (event.evidence for event in prediction.events if event.kind == "model_failure")
    return prediction.faults.failure or next(told, None)


class Predictors:
    def __init__(self, bundle: Bundle | None) -> None:
        self._bundle = bundle
        self._bundle_number = bundle and bundle.manifest.number
        self._open: dict[str, tuple[Pack, Predictor]] = {}
        self._last_ns: dict[str, int] = {}

    def warm_up(self) -> str | None:
        """Compile or load every loop now, when no deadline runs, on a made-up pack.

        Tells how a learned model failed on it, if one did.
        """
        failure = None
        hours = np.arange(0, 96, 1 / 6)
        phase = np.sin(2 * np.pi * hours / 24)
        for count in (16, 2):
            cell_v = 3.3 + 0.25 * phase[:, None] ** 9 + np.linspace(0, 0.002, count)
            cell_v[:, 0] -= 0.002 * np.maximum(hours - 60, 0)
            absent = np.full(len(hours), np.nan)
            samples = Samples(
                time_ns=(hours * NS_PER_H).astype(np.int64) + 400_000 * NS_PER_H,
                current_a=13 * np.cos(2 * np.pi * hours / 24),
                cell_v=cell_v,
                temp_c=25 + np.outer(phase, [1.0, 1.1]),
                pack_voltage_v=cell_v.sum(axis=1),
                ambient_c=absent,
                bms_soc_pct=absent,
            )
            pack = Pack(100.0, tuple(range(1, count + 1)), (1, 2), extremes_only=count == 2)
            predictor = Predictor(pack, self._bundle)
            predictor.update(samples[:1])
            failure = _model_failure(predictor.update(samples[1:])) or failure
            state_to_bytes(predictor.state())
        return failure

    def answer(self, request: Request) -> Answer:
        try:
            return self._answer(request)
        except Exception as error:  # T/JES 013 6.7.2.7 a: no error of a model may go further
            self._open.pop(request.device_id, None)
            return Answer(problem=f"it raised {type(error).__name__}: {cause_of(error)}")

    def _answer(self, request: Request) -> Answer:
        events: list[Event] = []
        anew = False
        if request.opening:
            predictor, lost = self._restored(request.device_id, request.opening)
            self._open[request.device_id] = request.opening.pack, predictor
            anew = _DETECTORS in lost
            if lost and request.opening.state and request.samples:
                parts = "; ".join(f"{part}: {cause}" for part, cause in lost.items())
                evidence = f"Part of the models' saved state was given up ({parts})."
                advice = "Those parts learn the pack again. Latches and records are kept."
                time_ns = int(request.samples.time_ns[0])
                events.append(system_event(time_ns, "model_state_lost", evidence, advice))
        pack, predictor = self._open[request.device_id]
        estimates, ran_models, work = {}, False, Work()
        if request.samples:
            prediction, work = self._predict(request.device_id, predictor, request.samples)
            if name := _impossible(prediction.columns):
                del self._open[request.device_id]
                return Answer(problem=f"its {name} is NaN or out of range")
            last = ((name, float(values[-1])) for name, values in prediction.columns.items())
            estimates = {name: value for name, value in last if math.isfinite(value)}
            events += prediction.events
            ran_models = bool(len(prediction.faults.step_rows) or len(prediction.cycles))
        state = None
        # Saved with each event, so that a restart neither repeats it nor forgets its incident.
        if request.save or events:
            identity = {"format_version": _STATE_FORMAT, "bundle": self._bundle_number}
            parts_and_time = {
                "parts": predictor.state(),
                "last_ns": self._last_ns.get(request.device_id),
            }
            state = state_to_bytes({**identity, "pack": _identity(pack), **parts_and_time})
        return Answer(events, estimates, state, ran_models, anew, work=work)

    def _predict(
        self, device_id: str, predictor: Predictor, samples: Samples
    ) -> tuple[Prediction, Work]:
        warned_before, began_s = predictor.warned_channels(), time.process_time()
        prediction = predictor.update(samples)
        processor_s, warned = time.process_time() - began_s, predictor.warned_channels()
        last_ns = self._last_ns.get(device_id, samples.time_ns[0])
        steps_h = np.diff(samples.time_ns, prepend=last_ns) / NS_PER_H
        self._last_ns[device_id] = int(samples.time_ns[-1])
        judged = (steps_h > 0) & (steps_h <= _LONGEST_STEP_H) & predictor.in_scope
        return prediction, Work(
            steps=len(samples),
            hours=float(steps_h[judged].sum()),
            processor_s=processor_s,
            warned_channels=warned,
            warnings_raised=len(warned - warned_before),
            model_failure=_model_failure(prediction),
        )

    def _restored(self, device_id: str, opening: Opening) -> tuple[Predictor, dict[str, str]]:
        """A predictor with each part of the state that fits, and why each other part does not."""
        predictor = Predictor(opening.pack, self._bundle, opening.profile)
        state = predictor.state()
        parts = [name for name, value in state.items() if isinstance(value, dict)]
        if opening.state is None:
            return predictor, dict.fromkeys(parts, "there is none")
        try:
            saved = state_from_bytes(opening.state)
            check_format(saved.get("format_version"), _STATE_FORMAT, "the state")
            if saved["pack"] != _identity(opening.pack):
                raise ValueError("the pack's cells, probes, nameplate or cell model have changed")
        except Exception as error:  # a damaged archive raises many kinds
            return predictor, dict.fromkeys(parts, cause_of(error))
        # Or a shadow would count fewer hours than the active model, for the same samples.
        if last_ns := saved.get("last_ns"):
            self._last_ns[device_id] = last_ns
        lost, same_bundle = {}, saved["bundle"] == self._bundle_number
        # The rest of the state says what has been reported about the bundle.
        for name in list(state) if same_bundle else parts:
            try:
                predictor.restore(tried := state | {name: saved["parts"][name]})
                state = tried
            except Exception as error:  # so does a state of another release
                lost[name] = cause_of(error)
        if lost:
            predictor = Predictor(opening.pack, self._bundle, opening.profile)
            predictor.restore(state)
        if not same_bundle and _LIFE not in lost:
            predictor.forget_models(state)
        return predictor, lost
