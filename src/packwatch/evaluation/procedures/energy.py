"""GB/T 34131 7.8: the state of energy over three cycles at constant power."""

import numpy as np

from packwatch.evaluation.procedures.bench import (
    NAMEPLATE_AH,
    Bench,
    Result,
    Schedule,
    cell_voltages,
    estimate_after_setting,
    steady,
)

_LIMIT_POINTS = 5.0  # 6.6.2
_PERIOD_S = 60
_REST_S = 300
_CYCLES = 3
_START_PCT, _HIGHEST_PCT, _LOWEST_PCT = 50, 95, 5
_CELL_POWER_W = 3.2 * NAMEPLATE_AH / 4  # the four-hour power
_LONGEST_STEPS = 300
_NOMINAL_V = 3.2


def _until(bench: Bench, before: Schedule, direction: int, soe_pct: float) -> Schedule:
    """A first pass at constant current gives the voltages that make the second's power constant."""
    cell_v = np.full(_LONGEST_STEPS, _NOMINAL_V)
    for _ in range(2):
        steps = np.column_stack(
            [np.full(len(cell_v), _PERIOD_S), direction * _CELL_POWER_W / cell_v]
        )
        device = bench.run(np.vstack([before, steps]))
        cell_v = cell_voltages(device)[-_LONGEST_STEPS:].mean(axis=1)
    onward = direction * device.truth["soe_pct"].to_numpy()[-_LONGEST_STEPS:]
    # The pack's own limits may end the step a little sooner.
    return steps[: np.argmax(onward >= min(direction * soe_pct, onward.max())) + 1]


def state_of_energy(seed: int) -> list[Result]:
    bench = Bench(seed, start_soc_pct=_START_PCT, period_s=_PERIOD_S)
    schedule = steady(_PERIOD_S)
    for direction, soe_pct in ((1, _HIGHEST_PCT), (-1, _LOWEST_PCT)) * _CYCLES:
        schedule = np.vstack(
            [schedule, _until(bench, schedule, direction, soe_pct), steady(_REST_S)]
        )
    device = bench.run(schedule)
    estimate_pct = estimate_after_setting(device, 0, _START_PCT)["soe_pct"]
    result = Result(
        clause="GB/T 34131 6.6.2, 7.8",
        test="Largest SOE error over three cycles",
        measured=np.abs(estimate_pct - device.truth["soe_pct"]).max(),
        unit="points",
        limit=_LIMIT_POINTS,
    )
    return [result]
