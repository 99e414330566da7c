"""The speed of NASA ProgPy's unscented Kalman filter, where ProgPy happens to be installed."""

import warnings
from importlib import import_module

from packwatch.workspace.benchmark.worker import cpu_seconds

_SAMPLES = 500
_PERIOD_S = 0.1  # Its integration is unstable at longer steps.
_LOAD_A = 0.5


def progpy_cell_samples_per_s() -> float | None:
    """On its simplest circuit model of one cell, fed that model's own voltages."""
    try:
        model = import_module("progpy.models").BatteryCircuit()
        estimators = import_module("progpy.state_estimators")
    except ImportError:
        return None
    load, states = model.InputContainer({"i": _LOAD_A}), [model.initialize()]
    for _ in range(_SAMPLES):
        states.append(model.next_state(states[-1].copy(), load, _PERIOD_S))
    outputs = [model.output(state) for state in states]

    def estimate() -> None:
        for row in range(1, _SAMPLES + 1):
            unscented.estimate(row * _PERIOD_S, load, outputs[row])

    with warnings.catch_warnings(action="ignore"):
        unscented = estimators.UnscentedKalmanFilter(model, states[0], dt=_PERIOD_S, t0=0.0)
        return _SAMPLES / cpu_seconds(estimate)
