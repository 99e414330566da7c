"""Readings made ready for a chart over time."""

from datetime import tzinfo

import numpy as np
import pandas as pd

from packwatch.core.arrays import NS_PER_S, Columns, Ints
from packwatch.telemetry.quality import longest_step_s


def wall_clock(time_ns: Ints, zone: tzinfo | None) -> pd.DatetimeIndex:
    """`zone` is None for a log that is on its own clock."""
    times = pd.DatetimeIndex(time_ns.astype("datetime64[ns]"))
    return times.tz_localize("UTC").tz_convert(zone).tz_localize(None) if zone else times


def timeline(time_ns: Ints, columns: Columns, zone: tzinfo | None) -> pd.DataFrame:
    """Indexed by the reader's clock, with an empty row in each gap, where lines must break."""
    steps_s = np.diff(time_ns) / NS_PER_S
    gaps = np.flatnonzero(steps_s > longest_step_s(np.median(steps_s) if len(steps_s) else 0))
    return pd.DataFrame(
        {name: np.insert(values, gaps + 1, np.nan) for name, values in columns.items()},
        index=wall_clock(np.insert(time_ns, gaps + 1, time_ns[gaps] + 1), zone),
    )
