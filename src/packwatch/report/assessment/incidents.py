"""A pack's events, gathered into the incidents that a reader thinks in."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from packwatch.monitor.advice import DEGREE_OF_ACTION, DEGREES, Degree

Json = dict[str, Any]


def degree_of(event: Json) -> Degree:
    degree: Degree = event.get("grade", DEGREE_OF_ACTION[event["action"]])
    return degree


def time_ns(event: Json) -> int:
    return pd.Timestamp(event["time"]).value


@dataclass(frozen=True)
class Episode:
    """From the first `raised` to the `cleared`."""

    raised: list[Json]
    cleared: Json | None

    @property
    def latest(self) -> Json:
        return self.raised[-1]


@dataclass(frozen=True)
class Incident:
    """A model's episode, or all those of one threshold, which may trip at every full charge."""

    episodes: list[Episode]

    @cached_property
    def lead(self) -> Episode:
        """The one to show: open if any is, then the gravest, then the latest."""
        return min(
            reversed(self.episodes),
            key=lambda each: (each.cleared is not None, DEGREES.index(degree_of(each.latest))),
        )

    @property
    def event(self) -> Json:
        return self.lead.latest

    @property
    def is_open(self) -> bool:
        return self.lead.cleared is None

    @property
    def degree(self) -> Degree:
        return degree_of(self.event)

    @property
    def stops(self) -> list[Episode]:
        return [each for each in self.episodes if each.latest["action"] == "stop"]


def incidents_of(events: list[Json]) -> list[Incident]:
    """Of one pack's events in time order. Open ones come first, then the gravest and latest."""
    raised: dict[tuple[str, str], list[Json]] = defaultdict(list)
    cleared = {}
    for event in events:
        key = event["source"], event["incident"]
        if event["state"] == "cleared":
            cleared[key] = event
        elif event["source"] != "system":
            raised[key].append(event)
    alike: dict[tuple[str, str | None], list[Episode]] = defaultdict(list)
    for key, own in raised.items():
        rule = own[0]["kind"], own[0].get("signal")
        alike[rule if key[0] == "threshold" else key].append(Episode(own, cleared.get(key)))
    return sorted(
        map(Incident, reversed(alike.values())),
        key=lambda each: (not each.is_open, DEGREES.index(each.degree)),
    )
