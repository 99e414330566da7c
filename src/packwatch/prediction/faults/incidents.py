"""One incident for each fault: hysteresis between hourly verdicts and events.

A channel is a cell or a probe.
"""

import numpy as np

from packwatch.core.arrays import Floats, Ints
from packwatch.core.jit import compiled
from packwatch.prediction.faults.records import Records, Row, Stage

RAISE_PROBABILITY = 0.5
RAISE_H = 3
CLEAR_PROBABILITY = 0.15
CLEAR_H = 48  # two daily cycles, as many faults show in only one part of a cycle
RENAME_H = 12  # times the number of names given so far, so that a diagnosis cannot flap

MILD, MODERATE, SEVERE = range(3)  # T/JES 013 6.7.2.6 c
MODERATE_SCORE = 2.5
SEVERE_SCORE = 6.0


def _counts(*names: str) -> np.dtype[np.void]:
    return np.dtype([(name, np.int64) for name in names])


_CHANNEL = _counts(
    *("open", "opened_ns", "since_ns", "kind", "grade", "names_given"),
    *("high_h", "low_h", "worse_h", "rival_kind", "rival_h"),
)
TRANSITION = _counts("step", "channel", "open", "opened_ns", "since_ns", "kind", "grade")


class Incidents(Stage):
    def __init__(self, channel_count: int) -> None:
        self.channels = np.zeros(channel_count, _CHANNEL)

    def update(self, time_ns: Ints, probability: Floats, score: Floats, kind: Records) -> Records:
        """Take verdicts, steps by channels, and return a TRANSITION for each event."""
        # Each event but a clearing needs a high hour, and each clearing needs an earlier event.
        most = 2 * np.count_nonzero(probability >= RAISE_PROBABILITY) + len(self.channels)
        transitions = np.empty(most, TRANSITION)
        return transitions[: _track(time_ns, probability, score, kind, self.channels, transitions)]


@compiled
def _take_high_hour(channel: Row, time_ns: int, score: float, kind: int) -> bool:
    """Whether there is news: a new incident, a worse grade or another kind."""
    grade = SEVERE if score >= SEVERE_SCORE else MODERATE if score >= MODERATE_SCORE else MILD
    channel["high_h"] += 1
    if channel["high_h"] == 1 and not channel["open"]:
        channel["since_ns"] = time_ns
    if not channel["open"]:
        if channel["high_h"] < RAISE_H:
            return False
        channel["open"], channel["opened_ns"] = 1, time_ns
        channel["kind"], channel["grade"], channel["names_given"] = kind, grade, 1
        channel["worse_h"] = channel["rival_h"] = 0
        return True
    channel["worse_h"] = channel["worse_h"] + 1 if grade > channel["grade"] else 0
    channel["rival_h"] = channel["rival_h"] + 1 if kind == channel["rival_kind"] else 1
    channel["rival_kind"] = kind
    worse = channel["worse_h"] >= RAISE_H
    renamed = kind != channel["kind"] and channel["rival_h"] >= RENAME_H * channel["names_given"]
    if worse:
        channel["grade"], channel["worse_h"] = grade, 0
    if renamed:
        channel["kind"] = kind
        channel["names_given"] += 1
    return bool(worse or renamed)


@compiled
def _track(
    time_ns: Ints,
    probability: Floats,
    score: Floats,
    kind: Records,
    channels: Records,
    transitions: Records,
) -> int:
    count = 0
    for step in range(len(time_ns)):
        for index in range(len(channels)):
            channel = channels[index]
            low = probability[step, index] < CLEAR_PROBABILITY
            channel["low_h"] = channel["low_h"] + 1 if low else 0
            if probability[step, index] >= RAISE_PROBABILITY:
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
