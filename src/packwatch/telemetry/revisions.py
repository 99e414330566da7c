"""What a new version of a file changes in the rows that were read from an earlier one."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import zip_longest

import numpy as np

from packwatch.core.locations import Location
from packwatch.telemetry.collecting import Part
from packwatch.telemetry.intake import AnySource
from packwatch.telemetry.rejects import Rejected
from packwatch.telemetry.shares import Share, opened, span_of, times_of
from packwatch.telemetry.sources import END_OF_TIME_NS, Source

_REPEATED_SHARE = 0.9  # a corrected export may leave a few rows out


def remainder(old: Share, folder: Location, new: Sequence[AnySource]) -> Share | None:
    """What is kept of `old`, now that its file holds `new` for that device.

    Rows that the file repeats are replaced. Those that it has dropped, as a rotating log does,
    are kept.
    """
    start = min((span_of(source)[0] for source in new), default=END_OF_TIME_NS)
    if start > min(old.last, old.until - 1):
        return old
    with opened([old], folder) as (source,):
        earlier = np.concatenate([times[times >= start] for times in times_of(source)])
    later = np.concatenate([times for source in new for times in times_of(source)])
    if len(earlier) and np.isin(earlier, later).mean() < _REPEATED_SHARE:
        return old
    return old.model_copy(update={"until": start}) if old.first < start else None


def _decisions(source: Source) -> Source:
    return replace(source, place="", parts=[], notes=[], rejected=Rejected())


def _first_difference_ns(old: Part | None, new: Part | None) -> int:
    if old is None or new is None:
        return min(int(part.fences_ns[0]) for part in (old, new) if part)
    keys = [part.keys.read() for part in (old, new)]
    count = min(map(len, keys))
    before, after = (part.values.read(0, count) for part in (old, new))
    same = ((before == after) | (np.isnan(before) & np.isnan(after))).all(axis=1)
    alike = int(np.argmin(np.append(same & (keys[0][:count] == keys[1][:count]), False)))
    rest = (int(each["time_ns"][alike]) for each in keys if alike < len(each))
    return min(rest, default=END_OF_TIME_NS)


def _growth_from_ns(old: Share, new: Share, folder: Location) -> int:
    with opened([old, new], folder) as (before, after):
        if isinstance(before, Source) and isinstance(after, Source):  # noqa: SIM102
            if _decisions(before) == _decisions(after):
                pairs = zip_longest(before.parts, after.parts)
                return min(_first_difference_ns(*pair) for pair in pairs)
    return new.first


def first_change_ns(old: Sequence[Share], new: Sequence[Share], folder: Location) -> int:
    """No row of the device before this time differs."""
    before, after = ({share.rows_name: share for share in shares} for shares in (old, new))
    gone = [share for name, share in before.items() if name not in after]
    changes = [END_OF_TIME_NS]
    for name, share in after.items():
        if name in before:
            changes += [share.until] * (share.until != before[name].until)
        elif like := [it for it in gone if (it.origin, it.first) == (share.origin, share.first)]:
            gone.remove(like[0])
            changes.append(_growth_from_ns(like[0], share, folder))
        else:
            changes.append(share.first)
    return min([*changes, *(share.first for share in gone)])
