"""The spread of open-circuit voltage and its growth, against T/JES 013 6.3.2.

Healthy LFP cells fan out in the knees every day, and the spread also varies along the plateau. So
it is judged between the knees, and its growth is a trend within zones of like SOC. A pack that has
spent nearly all its time in float is judged there instead.
"""

from typing import Any

import numpy as np

from packwatch.core.jit import compiled
from packwatch.estimation.records import Fields, Table, float_fields, new_table

MODULE_LIMIT_MV, PACK_LIMIT_MV, GROWTH_LIMIT_MV_PER_MONTH = 30.0, 50.0, 10.0

# Weighted means and sums of products, of time and spread. The `recent_` ones remember a day.
ZONE = float_fields(
    "days", "age_days", "spread_v", "age_squares", "products", "recent_days", "recent_spread_v",
    "recent_module_spread_v",
)  # fmt: skip
BALANCE = float_fields("waiting_days", "spread_v", "module_spread_v", "growth_v_per_day")

BETWEEN_KNEES_SOC = (0.15, 0.95)
FLOAT_ZONE = 8  # the last; the others share out the SOC between the knees
FLOAT_C_RATE = 0.02
LEAST_CYCLING_SHARE = 0.1
MEMORY_DAYS, RECENT_DAYS = 45.0, 1.0
LEAST_AGE_SIGMA_DAYS = 2.5  # some nine days of log
DAYS_PER_MONTH = 30.0


def new_balance() -> Table:
    return new_table(BALANCE, spread_v=np.nan, module_spread_v=np.nan, growth_v_per_day=np.nan)


@compiled
def _add(zone: Fields, days: float, reading: Fields) -> None:
    zone.days += days
    zone.recent_days += days
    age_apart, spread_apart = -zone.age_days, reading.spread_v - zone.spread_v
    zone.age_days += age_apart * days / zone.days
    zone.spread_v += spread_apart * days / zone.days
    zone.age_squares -= days * age_apart * zone.age_days
    zone.products -= days * spread_apart * zone.age_days
    zone.recent_spread_v += days * reading.spread_v
    zone.recent_module_spread_v += days * reading.module_spread_v


@compiled
def follow_balance(balance: Fields, zones: Table, reading: Fields, soc: float, days: float) -> None:
    """Take in one row, which stands for `days` of log."""
    kept, recent_kept = np.exp(-days / MEMORY_DAYS), np.exp(-days / RECENT_DAYS)
    for index in range(len(zones)):
        zone = zones[index]
        zone.age_days += days
        zone.days, zone.age_squares = kept * zone.days, kept * zone.age_squares
        zone.products *= kept
        zone.recent_days *= recent_kept
        zone.recent_spread_v *= recent_kept
        zone.recent_module_spread_v *= recent_kept
    lowest, highest = BETWEEN_KNEES_SOC
    if np.isfinite(reading.spread_v) and days > 0 and not reading.broken:
        if lowest < soc < highest:
            _add(
                zones[min(int(FLOAT_ZONE * (soc - lowest) / (highest - lowest)), FLOAT_ZONE - 1)],
                days,
                reading,
            )
        elif soc >= highest and abs(reading.c_rate) < FLOAT_C_RATE:
            _add(zones[FLOAT_ZONE], days, reading)

    cycling_days = 0.0
    for index in range(FLOAT_ZONE):
        cycling_days += zones[index]["days"]
    floating = cycling_days < LEAST_CYCLING_SHARE * zones[FLOAT_ZONE]["days"]
    total_days = squares = products = recent_days = spread_v = module_spread_v = 0.0
    for index in range(len(zones)):
        if (index == FLOAT_ZONE) == floating:
            zone = zones[index]
            total_days, recent_days = total_days + zone.days, recent_days + zone.recent_days
            squares, products = squares + zone.age_squares, products + zone.products
            spread_v += zone.recent_spread_v
            module_spread_v += zone.recent_module_spread_v
    balance.spread_v, balance.module_spread_v = (
        spread_v / recent_days,
        module_spread_v / recent_days,
    )
    known = squares > LEAST_AGE_SIGMA_DAYS**2 * total_days
    balance.growth_v_per_day = -products / squares if known else np.nan


def balance_verdict(balance: Fields, modules_known: bool) -> dict[str, Any]:
    def judged(value_v: float, limit: float) -> dict[str, Any]:
        within = None if np.isnan(value_v) else bool(1000 * value_v <= limit)
        return {"value": 1000 * float(value_v), "limit": limit, "within_limit": within}

    module_v = balance["module_spread_v"] if modules_known else np.nan
    growth_v = DAYS_PER_MONTH * balance["growth_v_per_day"]
    return {
        "module_spread_mv": judged(module_v, MODULE_LIMIT_MV),
        "pack_spread_mv": judged(balance["spread_v"], PACK_LIMIT_MV),
        "growth_mv_per_month": judged(growth_v, GROWTH_LIMIT_MV_PER_MONTH),
    }
