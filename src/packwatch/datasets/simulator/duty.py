"""What the site asks of a pack, as segments of constant demand. The BMS decides what it gets.

Segments do not line up with the samples, so a slow log misses some of what flowed, as real ones do.
"""

import numpy as np

from packwatch.core.arrays import Floats
from packwatch.datasets.simulator.ageing import Stress
from packwatch.datasets.simulator.layout import SEGMENT, Records
from packwatch.datasets.simulator.plan import (
    S_PER_DAY,
    S_PER_H,
    CurrentProfile,
    Duty,
    PackPlan,
    stream,
)
from packwatch.datasets.simulator.site import Site, wander

# The ends of segments in seconds, and their C-rates.
Demand = tuple[Floats, Floats]

# Stands for the years before a log starts.
USUAL_DAY: dict[Duty, Stress] = {
    "peak_shaving": Stress(days=1.0, mean_soc=0.5, full_cycles=1.0, c_rate=0.35, depth=0.85),
    "solar": Stress(days=1.0, mean_soc=0.6, full_cycles=0.6, c_rate=0.15, depth=0.6),
    "float": Stress(days=1.0, mean_soc=0.98, full_cycles=0.08, c_rate=0.15, depth=0.3),
    "mid_range": Stress(days=1.0, mean_soc=0.5, full_cycles=0.6, c_rate=0.35, depth=0.5),
}

_MOST_C_RATE = 0.8
_SHORTEST_SEGMENT_S = 120.0


def _random_ends(end_s: float, mean_s: float, rng: np.random.Generator) -> Floats:
    count = int(end_s / mean_s) + 1
    return (np.arange(1, count + 1) + rng.uniform(-0.45, 0.45, count)) * mean_s


def _bump(hour: Floats, peak_hour: float, width_h: float) -> Floats:
    return np.exp(-0.5 * ((hour - peak_hour) / width_h) ** 2)


def _follow_load(
    edges_s: Floats, c_rates: Floats, swing: float, segment_s: float, rng: np.random.Generator
) -> Demand:
    """Cut the discharges of a schedule into segments that follow a changing load."""
    cuts_s = _random_ends(edges_s[-1] - 2 * segment_s, segment_s, rng)
    cuts_s = cuts_s[c_rates[np.searchsorted(edges_s, cuts_s).clip(max=len(edges_s) - 1)] < 0]
    ends_s = np.sort(np.concatenate([edges_s, cuts_s[cuts_s < edges_s[-1]]]))
    demand = c_rates[np.searchsorted(edges_s, ends_s)]
    load = np.exp(swing * wander(len(ends_s), max(1800 / segment_s, 0.5), rng))
    return ends_s, np.where(demand < 0, demand * load, demand)


def _peak_shaving(site: Site, segment_s: float, rng: np.random.Generator) -> Demand:
    """Charge at night and discharge in the dear hours, once or twice a day."""
    days = len(site.clearness)
    if rng.random() < 0.35:
        charge, discharge = rng.uniform(0.33, 0.5, 2)
        windows = [(0.5, 6.0, charge), (8.5, 11.0, -discharge)]
        windows += [(11.8, 15.5, charge), (17.5, 21.0, -discharge)]
    else:
        charge, discharge = rng.uniform(0.18, 0.5, 2)
        start_h = rng.uniform(11, 16)
        windows = [(0.5, 7.5, charge), (start_h, start_h + 1.05 / discharge, -discharge)]
    starts_h, stops_h, rates = np.array(windows).T
    swing = rng.choice([0.02, 0.12, 0.25])
    working = rng.random(days) > rng.uniform(0, 0.12)
    used = np.where(rates < 0, rng.uniform(0.65, 1.15, (days, len(rates))), 1)

    starts_h = starts_h + rng.uniform(-0.15, 0.15, used.shape)
    edges_h = np.stack([starts_h, starts_h + (stops_h - starts_h) * used], axis=-1)
    edges_s = edges_h * S_PER_H + np.arange(days)[:, None, None] * S_PER_DAY
    active = rates * working[:, None]
    c_rates = np.stack([np.zeros_like(active), active], axis=-1)
    return _follow_load(edges_s.ravel(), c_rates.ravel(), swing, segment_s, rng)


def _solar(site: Site, segment_s: float, rng: np.random.Generator) -> Demand:
    """Panels less a household's load. Broken cloud flickers most."""
    daily_load = rng.uniform(0.8, 1.3)  # in nameplate capacities
    peak_c_rate = daily_load * rng.uniform(0.2, 0.34)
    ends_s = _random_ends((len(site.clearness) - 1) * S_PER_DAY, segment_s, rng)
    day, hour = (ends_s // S_PER_DAY).astype(int), ends_s % S_PER_DAY / S_PER_H
    count, memory = len(ends_s), max(900 / segment_s, 0.5)

    daylight_h, clearness = site.daylight_h[day], site.clearness[day]
    sun = np.cos(np.pi * ((hour - 12) / daylight_h).clip(-0.5, 0.5)).clip(0) ** 1.3
    cloud = clearness + 0.9 * clearness * (1 - clearness) * wander(count, memory, rng)
    panels = peak_c_rate * sun * np.sqrt(daylight_h / 12) * cloud.clip(0.03, 1.05)

    habit = 0.65 + 0.6 * _bump(hour, 7.5, 1.2) + 1.3 * _bump(hour, 19.5, 2.0)
    load = daily_load / 24 * habit * np.exp(0.25 * wander(count, 2 * memory, rng))
    load *= rng.uniform(0.7, 1.2, len(site.clearness))[day]
    appliances = (rng.random(count) < 0.03 * habit) * rng.uniform(0.05, 0.25, count)
    return ends_s, panels - load - appliances


def _float(site: Site, segment_s: float, rng: np.random.Generator) -> Demand:
    """A rectifier holds the pack full, but for mains outages and discharge tests."""
    end_s = len(site.clearness) * S_PER_DAY
    charge, load = rng.uniform(0.1, 0.3), rng.uniform(0.08, 0.25)
    days_between_outages = np.exp(rng.uniform(np.log(1.5), np.log(12)))
    days_between_tests = rng.uniform(20, 90)
    edges_s, now_s = [], 0.0
    test_s = rng.uniform(0, days_between_tests) * S_PER_DAY
    while now_s < end_s:
        start_s = now_s + rng.exponential(days_between_outages) * S_PER_DAY
        length_h = min(rng.lognormal(0, 1), 16)
        if start_s > test_s:
            start_s, length_h = max(test_s, now_s + S_PER_H), rng.choice([0.4, 0.7, 1.1]) / load
            test_s += days_between_tests * S_PER_DAY
        now_s = start_s + length_h * S_PER_H
        edges_s += [start_s, now_s]
    c_rates = np.tile([charge, -load], len(edges_s) // 2)
    return _follow_load(np.array(edges_s), c_rates, 0.06, segment_s, rng)


def _repeat(profile: CurrentProfile, days: float) -> tuple[Floats, Floats]:
    repeats = int(days * S_PER_DAY / sum(profile.duration_s)) + 1
    return np.cumsum(np.tile(profile.duration_s, repeats)), np.tile(profile.current_a, repeats)


def draw_segments(plan: PackPlan, site: Site, nameplate_ah: float) -> Records:
    """The demand, in seconds from the first row. The last segment never ends."""
    if plan.profile is not None:
        ends_s, current_a = _repeat(plan.profile, plan.days)
    else:
        draw = {"solar": _solar, "float": _float}.get(plan.duty, _peak_shaving)
        segment_s = max(1.5 * plan.period_s, _SHORTEST_SEGMENT_S)
        ends_s, c_rates = draw(site, segment_s, stream(plan.seed, "duty"))
        ends_s = ends_s - site.start_s
        current_a = c_rates.clip(-_MOST_C_RATE, _MOST_C_RATE) * nameplate_ah
    segments = np.zeros(len(ends_s) + 1, SEGMENT)
    segments["until_s"] = np.append(ends_s, np.inf)
    segments["current_a"][:-1] = current_a
    return segments
