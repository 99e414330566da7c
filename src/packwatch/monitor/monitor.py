"""The monitor of one pack. Training, evaluation and assessment all run this one."""

from dataclasses import asdict, dataclass

import numpy as np
from numpy.typing import NDArray

from packwatch.core.errors import InputError
from packwatch.core.events import Event
from packwatch.core.files import plain
from packwatch.core.settings import check_format
from packwatch.core.state import State
from packwatch.monitor.arbitration import Arbiter
from packwatch.monitor.predictor import Prediction, Predictor
from packwatch.prediction.bundle import Bundle
from packwatch.protection.profile import Profile, load_profile
from packwatch.protection.thresholds import Protection
from packwatch.telemetry.schema import Pack, Samples

_STATE_FORMAT = 1


@dataclass(frozen=True)
class Update:
    prediction: Prediction
    action: NDArray[np.int8]  # for each sample, an index into ACTIONS
    events: list[Event]  # from every source, in time order


class Monitor:
    """Takes samples in chunks of one row or more. It is causal, and chunking changes no result."""

    def __init__(
        self, pack: Pack, profile: Profile | None = None, bundle: Bundle | None = None
    ) -> None:
        profile = profile or load_profile(pack.chemistry)
        self.protection = Protection(pack, profile)
        self.predictor = Predictor(pack, bundle, profile)
        self.arbiter = Arbiter()
        self._identity = plain({**asdict(pack), "bundle": bundle and bundle.manifest.number})
        self._last_time_ns = int(np.iinfo(np.int64).min)

    def update(self, samples: Samples) -> Update:
        time_ns = samples.time_ns
        if not len(samples) or time_ns[0] <= self._last_time_ns or (np.diff(time_ns) <= 0).any():
            raise InputError(
                "samples",
                "they are empty, or their times do not rise",
                "Give each sample once, in time order",
            )
        self._last_time_ns = int(time_ns[-1])
        protective = self.protection.update(samples)
        prediction = self.predictor.update(samples)
        action, events = self.arbiter.decide(time_ns, protective, prediction.events)
        return Update(prediction, action, events)

    def state(self) -> State:
        return {
            "format_version": _STATE_FORMAT,
            "identity": self._identity,
            "last_time_ns": self._last_time_ns,
            "protection": self.protection.state(),
            "predictor": self.predictor.state(),
            "arbiter": self.arbiter.state(),
        }

    def restore(self, state: State) -> None:
        check_format(state.get("format_version"), _STATE_FORMAT, "saved state")
        if differing := [k for k, v in self._identity.items() if state["identity"].get(k) != v]:
            cause = f"it was saved with another {' and '.join(differing)}"
            raise InputError("saved state", cause, "Restore it into a like monitor, or start anew")
        self._last_time_ns = state["last_time_ns"]
        self.protection.restore(state["protection"])
        self.predictor.restore(state["predictor"])
        self.arbiter.restore(state["arbiter"])
