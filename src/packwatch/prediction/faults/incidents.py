"""One incident for each fault: hysteresis between hourly verdicts and events.

A channel is a cell or a probe.
"""

import numpy as np

from packwatch.core.arrays import Floats, Ints
from packwatch.core.events import FaultKind
from packwatch.core.jit import compiled
from packwatch.prediction.faults.diagnosis import KINDS
from packwatch.prediction.faults.records import Records, Row, Stage

RAISE_LEVEL = 0.5
RAISE_H = 3
CLEAR_LEVEL = 0.15
CLEAR_H = 48  # two daily cycles, as many faults show in only one part of a cycle
# Each high hour votes for a kind. A name stands for this long, times the number of names given
# so far, and then gives way to a clear majority, so that a diagnosis cannot flap.
RENAME_H = 8
VOTE_H = 10.0
MAJORITY = 2.0

MILD, MODERATE, SEVERE = range(3)  # T/JES 013 6.7.2.6 c
MODERATE_SCORE = 2.5
SEVERE_SCORE = 6.0

_KIND_COUNT = len(KINDS)
_HEAT = KINDS.index(FaultKind.TEMPERATURE_ANOMALY)
_HEATING = KINDS.index(FaultKind.RESISTANCE_RISE), KINDS.index(FaultKind.LOOSE_CONNECTION)
_CHANNEL = np.dtype(
    [
        *((name, np.int64) for name in ("open", "opened_ns", "since_ns", "kind", "grade")),
        *((name, np.int64) for name in ("names_given", "named_h", "high_h", "low_h", "worse_h")),
        ("votes", np.float64, _KIND_COUNT),
    ]
)
TRANSITION = np.dtype(
    [
        (name, np.int64)
        for name in ("step", "channel", "open", "opened_ns", "since_ns", "kind", "grade")
    ]
)


class Incidents(Stage):
    def __init__(self, nearest_probes: Ints, probe_count: int) -> None:
        self._nearest_probes = nearest_probes
        self.channels = np.zeros(len(nearest_probes) + probe_count, _CHANNEL)

    def update(self, time_ns: Ints, level: Floats, score: Floats, kind: Records) -> Records:
        """Take verdicts, steps by channels, and return a TRANSITION for each event."""
        # Each event but a clearing needs a high hour, and each clearing needs an earlier event.
        most = 2 * np.count_nonzero(level >= RAISE_LEVEL) + len(self.channels)
        transitions = np.empty(most, TRANSITION)
        count = _track(
            time_ns, level, score, kind, self._nearest_probes, self.channels, transitions
        )
        return transitions[:count]


@compiled
def _heat_is_explained(index: int, score: Floats, nearest_probes: Ints, channels: Records) -> bool:
    """By a warmer probe beside this one, or by the resistance of a cell that is reported."""
    cell_count = len(nearest_probes)
    if score[index] >= SEVERE_SCORE:
        return False
    for beside in (index - 1, index + 1):
        if cell_count <= beside < len(channels):
            reported = channels[beside]["open"] == 1 and channels[beside]["kind"] == _HEAT
            if reported and score[index] < MAJORITY * score[beside]:
                return True
    for cell in range(cell_count):
        near = abs(cell_count + nearest_probes[cell] - index) <= 1
        if near and channels[cell]["open"] and channels[cell]["kind"] in _HEATING:
            return True
    return False


@compiled
def _vote(channel: Row, kind: int) -> int:
    """Count this hour's kind, and give the one that leads."""
    votes, leading = channel["votes"], kind
    for other in range(_KIND_COUNT):
        votes[other] *= 1 - 1 / VOTE_H
    votes[kind] += 1.0
    for other in range(_KIND_COUNT):
        if votes[other] > votes[leading]:
            leading = other
    return leading


@compiled
def _take_high_hour(channel: Row, time_ns: int, score: float, kind: int) -> bool:
    """Whether there is news: a new incident, a worse grade or another kind."""
    grade = SEVERE if score >= SEVERE_SCORE else MODERATE if score >= MODERATE_SCORE else MILD
    channel["high_h"] += 1
    if channel["high_h"] == 1 and not channel["open"]:
        channel["since_ns"] = time_ns
        for other in range(_KIND_COUNT):
            channel["votes"][other] = 0.0
    leading = _vote(channel, kind)
    if not channel["open"]:
        # A gross finding needs less confirmation.
        if channel["high_h"] < RAISE_H - (grade > MILD):
            return False
        channel["open"], channel["opened_ns"] = 1, time_ns
        channel["kind"], channel["grade"], channel["names_given"] = leading, grade, 1
        channel["worse_h"] = channel["named_h"] = 0
        return True
    channel["worse_h"] = channel["worse_h"] + 1 if grade > channel["grade"] else 0
    channel["named_h"] += 1
    worse = channel["worse_h"] >= RAISE_H
    renamed = (
        kind == leading
        and channel["votes"][kind] > MAJORITY * channel["votes"][channel["kind"]]
        and (worse or channel["named_h"] >= RENAME_H * channel["names_given"])
    )
    if worse:
        channel["grade"], channel["worse_h"] = grade, 0
    if renamed:
        channel["kind"], channel["named_h"] = kind, 0
        channel["names_given"] += 1
    return bool(worse or renamed)


@compiled
def _track(
    time_ns: Ints,
    level: Floats,
    score: Floats,
    kind: Records,
    nearest_probes: Ints,
    channels: Records,
    transitions: Records,
) -> int:
    count = 0
    for step in range(len(time_ns)):
        for index in range(len(channels)):
            channel = channels[index]
            channel["low_h"] = channel["low_h"] + 1 if level[step, index] < CLEAR_LEVEL else 0
            high = level[step, index] >= RAISE_LEVEL
            if high and not channel["open"] and kind[step, index] == _HEAT:
                high = not _heat_is_explained(index, score[step], nearest_probes, channels)
            if high:
                news = _take_high_hour(
                    channel, time_ns[step], score[step, index], kind[step, index]
                )
            else:
                channel["high_h"] = channel["worse_h"] = 0
                news = channel["open"] == 1 and channel["low_h"] >= CLEAR_H
                if news:
                    channel["open"] = 0
            if news:
                out = transitions[count]
                out["step"], out["channel"], out["open"] = step, index, channel["open"]
                out["opened_ns"], out["since_ns"] = channel["opened_ns"], channel["since_ns"]
                out["kind"], out["grade"] = channel["kind"], channel["grade"]
                count += 1
    return count
