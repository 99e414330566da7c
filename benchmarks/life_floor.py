"""The least RUL error that any model can have on the simulator's ageing law.

An oracle is told a cell's true fade, its law and all its future stress. It lacks only the knee,
which leaves no trace before it starts. Until then it gives the life that has the least expected
error over the simulator's own draws of knees; from then on it is exact.
"""

import numpy as np

from packwatch.datasets.simulator.ageing import Stress, _age_from_new, draw_law
from packwatch.datasets.simulator.layout import CELL

CELLS, KNEES = 1000, 400
SPEED, TEMP_C, FIRST_SCORED_CYCLE = 6.5, 26.0, 100  # as the demo's `ageing` cohort
DAYS = np.arange(1, 3000, 4)  # one cycle a day


def fade_without_knee(law):
    cell = np.zeros(1, CELL)
    cell["new_capacity_ah"] = cell["fade_scale"] = 1
    fade = []
    for days in DAYS:
        stress = Stress(float(days), 0.5, 0.8 * days, 0.35, 0.8)
        _age_from_new(cell, law._replace(knee_gain=0.0), stress, TEMP_C)
        fade.append(1 - cell["capacity_ah"][0])
    return np.array(fade)


def life_cycles(fade, knee_loss, knee_gain, last_fade):
    kneed = fade + knee_gain[:, None] * np.maximum(fade - knee_loss[:, None], 0) ** 2
    return DAYS[(kneed >= last_fade).argmax(axis=1)]


def oracle_error_pct(rng):
    laws = [draw_law(SPEED, rng) for _ in range(KNEES)]
    knee_loss, knee_gain = np.array([(law.knee_loss, law.knee_gain) for law in laws]).T
    fade = fade_without_knee(laws[0])
    lives = life_cycles(fade, knee_loss, knee_gain, 1 - 0.8 / rng.uniform(1.02, 1.07))
    starts = np.where(knee_gain > 0, knee_loss, np.inf)
    order = np.argsort(lives)
    errors = []
    for so_far in fade[(DAYS >= FIRST_SCORED_CYCLE) & (lives[0] >= DAYS)]:
        # The median, weighted by 1 / life, has the least error as a share of life.
        weights = np.cumsum(((starts > so_far) / lives)[order])
        guess = lives[order][np.searchsorted(weights, weights[-1] / 2)]
        errors.append(abs(guess - lives[0]) / lives[0] if starts[0] > so_far else 0.0)
    return 100 * np.mean(errors)


if __name__ == "__main__":
    generator = np.random.default_rng(0)
    found = np.array([oracle_error_pct(generator) for _ in range(CELLS)])
    print(f"{found.mean():.1f} ± {found.std() / CELLS**0.5:.1f} % of life (simulated)")
