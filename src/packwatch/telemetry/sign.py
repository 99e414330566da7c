"""Which sign of the current charges, from how the pack responds to it."""

import numpy as np

from packwatch.core.arrays import NS_PER_S, Bools, Floats, Ints
from packwatch.core.errors import InputError
from packwatch.core.state import State
from packwatch.core.text import quoted
from packwatch.telemetry.channels import BMS_SOC, CURRENT, MODE, PACK_VOLTAGE, Channels
from packwatch.telemetry.logs import DOUBT
from packwatch.telemetry.merging import Rows
from packwatch.telemetry.pack import PackDescription
from packwatch.telemetry.sources import Source

_LONGEST_STEP_NS = 1800 * NS_PER_S
_STEP_SHARE = 0.25  # of the current; a taper at constant voltage changes it by less
_LARGEST_RESPONSE_V = 0.2  # for one cell; more than this is a fault
_NOMINAL_CELL_V = 3.3
_REST_C_RATE = 0.01
_REST_A = 0.05  # where the capacity is not known
_TREND_V = 0.01
_TREND_SOC_PCT = 2.0
_ONE_SIDED = 0.6  # the net share of the evidence that points one way
_APART_CURE = "Ingest each on its own, then use the results together"
_ONE_SIGN_CURE = (
    ". The current never changes sign: if the pack both charged and discharged, export its"
    ' direction too, or set "units: {current_zero: ...}"'
)
_NAMES = {1: "charge_positive", -1: "discharge_positive"}


class _Correlation:
    """Of current steps with voltage steps."""

    def __init__(self) -> None:
        self._product = self._current2 = self._current4 = self._voltage2 = 0.0
        self._count = 0

    def add(self, current_step: Floats, voltage_step: Floats) -> None:
        known = ~np.isnan(voltage_step)
        current = current_step[known]
        voltage = voltage_step[known].clip(-_LARGEST_RESPONSE_V, _LARGEST_RESPONSE_V)
        self._product += float(current @ voltage)
        self._current2 += float(current @ current)
        self._current4 += float(current**2 @ current**2)
        self._voltage2 += float(voltage @ voltage)
        self._count += len(current)

    def verdict(self, strict: bool) -> int:
        if not self._current4 or not self._voltage2:
            return 0
        correlation = self._product / np.sqrt(self._current2 * self._voltage2)
        steps = self._current2**2 / self._current4  # small steps count for less
        # Chance alone gives a correlation of about one over the root of the count.
        beyond_chance = abs(correlation) >= min(5 / np.sqrt(self._count), 0.9)
        clear = abs(correlation) >= 0.5 and (steps >= 2.5 or not strict)
        consistent = abs(correlation) >= 0.2 and steps >= 30
        enough = self._count >= 5 or not strict
        return (
            int(np.sign(correlation)) if enough and beyond_chance and (clear or consistent) else 0
        )


class _Vote:
    def __init__(self, least: float) -> None:
        self._least, self._net, self._total = least, 0.0, 0.0

    def add(self, votes: Floats) -> None:
        self._net += float(np.nansum(votes))
        self._total += float(np.nansum(np.abs(votes)))

    def verdict(self, share: float = _ONE_SIDED) -> int:
        clear = abs(self._net) >= max(self._least, share * self._total)
        return int(np.sign(self._net)) if clear else 0


class _Evidence:
    def __init__(self) -> None:
        self.cells, self.pack = _Correlation(), _Correlation()
        self.mode, self.soc, self.trend = _Vote(1), _Vote(_TREND_SOC_PCT), _Vote(_TREND_V)
        self.directions: set[int] = set()  # in which more than a resting current flowed
        self.last: tuple[Ints, Floats] | None = None  # the row from which the next step starts

    def _tallies(self) -> tuple[_Correlation | _Vote, ...]:
        return self.cells, self.pack, self.mode, self.soc, self.trend

    def state(self) -> State:
        tallies = [dict(vars(tally)) for tally in self._tallies()]
        return {"tallies": tallies, "directions": sorted(self.directions), "last": self.last}

    def restore(self, state: State) -> None:
        for tally, saved in zip(self._tallies(), state["tallies"], strict=True):
            vars(tally).update(saved)
        self.directions, self.last = set(state["directions"]), state["last"]

    def verdict(self, strict: bool) -> tuple[int, str]:
        """1, -1 or 0 for not known, and its ground. Only `strict` evidence overrules a format."""
        responses = {self.cells.verdict(strict), self.pack.verdict(strict)} - {0}
        found = [
            (responses.pop() if len(responses) == 1 else 0, "the voltage's response to steps"),
            (self.soc.verdict(), "the BMS's state of charge"),
            (self.mode.verdict(), "the mode column"),
        ]
        if strict:
            # The voltage must speak, or else both of the others; and none may speak against it.
            signs = [sign for sign, _ in found]
            if {1, -1} <= set(signs) or not (signs[0] or all(signs[1:])):
                return 0, ""
        elif {1, -1} <= {sign for sign, _ in found}:
            return 0, ""
        else:
            found.append((self.trend.verdict(share=0.1), "the voltage's trend"))
        return next((item for item in found if item[0]), (0, ""))


class SignFinder:
    def __init__(self, sources: list[Source], channels: Channels, description: PackDescription):
        self._sources, self._channels, self._description = sources, channels, description
        self._rest_a = (
            _REST_C_RATE * description.capacity_ah if description.capacity_ah else _REST_A
        )
        self._all = _Evidence()
        self._by_source = [_Evidence() for _ in sources]

    def add(self, rows: Rows) -> None:
        self._add(self._all, rows.time_ns, rows.values)
        if len(self._sources) > 1:
            for index in np.unique(rows.source):
                own: Bools = rows.source == index
                self._add(self._by_source[index], rows.time_ns[own], rows.values[own])

    def state(self) -> State:
        return {"evidence": [each.state() for each in (self._all, *self._by_source)]}

    def restore(self, state: State) -> None:
        """Sources are in the order of their first rows, so any that are new come last."""
        for evidence, saved in zip((self._all, *self._by_source), state["evidence"], strict=False):
            evidence.restore(saved)

    def _add(self, evidence: _Evidence, time_ns: Ints, values: Floats) -> None:
        direction = self._direction(values)
        evidence.directions |= {sign for sign in (1, -1) if (direction == sign).any()}
        evidence.mode.add(direction * values[:, MODE])
        if evidence.last:
            last_ns, last = evidence.last
            self._add_steps(evidence, np.append(last_ns, time_ns[0]), np.vstack([last, values[0]]))
        evidence.last = time_ns[-1:].copy(), values[-1:].copy()
        self._add_steps(evidence, time_ns, values)

    def _direction(self, values: Floats) -> Floats:
        current = values[:, CURRENT]
        return np.asarray(np.sign(current) * (np.abs(current) > self._rest_a))

    def _add_steps(self, evidence: _Evidence, time_ns: Ints, values: Floats) -> None:
        current, direction = values[:, CURRENT], self._direction(values)
        change = np.diff(current)
        close = (np.diff(time_ns) <= _LONGEST_STEP_NS) & ~np.isnan(change)
        larger = np.maximum(np.abs(current[1:]), np.abs(current[:-1]))
        is_step = np.abs(change) > np.maximum(_STEP_SHARE * larger, self._rest_a)
        cell_v = values[:, self._channels.cells]
        cell_change = _mean_change(cell_v)
        pack_v = values[:, PACK_VOLTAGE]
        with np.errstate(divide="ignore", invalid="ignore"):
            pack_change = np.diff(pack_v) / np.abs(pack_v[1:]) * _NOMINAL_CELL_V
        evidence.cells.add((change * is_step)[close], cell_change[close])
        evidence.pack.add((change * is_step)[close], pack_change[close])
        steady = close & ~is_step
        evidence.soc.add((direction[1:] * np.diff(values[:, BMS_SOC]).clip(-1, 1))[steady])
        evidence.trend.add((direction[1:] * cell_change.clip(-_TREND_V / 2, _TREND_V / 2))[steady])

    def decide(self) -> tuple[int, str]:
        """The factor that makes positive current charge, and what to tell the user."""
        verdicts = [evidence.verdict(strict=True)[0] for evidence in self._by_source]
        if {1, -1} <= set(verdicts):
            places = " and ".join(self._sources[verdicts.index(sign)].place for sign in (1, -1))
            cause = "positive current charges in the first and discharges in the second"
            raise InputError(places, cause, _APART_CURE)
        settled = [source.place for source in self._sources if source.sign_is_settled]
        if len(settled) == len(self._sources):
            return 1, "Positive current charges."
        sign, note = self._weigh()
        if settled and sign < 0:
            cause = "positive current charges here, and discharges in the device's other files"
            raise InputError(settled[0], cause, _APART_CURE)
        return sign, note

    def _weigh(self) -> tuple[int, str]:
        clear, ground = self._all.verdict(strict=True)
        if setting := self._description.current_sign:
            sign = 1 if setting == _NAMES[1] else -1
            doubt = f", but {ground} suggests {_NAMES[clear]}: check it" if clear == -sign else ""
            return sign, f'{DOUBT if doubt else ""}"current_sign" is set to {setting}{doubt}.'
        by_definition = all(source.sign_by_definition for source in self._sources)
        sign, ground = (clear, ground) if clear or by_definition else self._all.verdict(False)
        if sign:
            return sign, f'The current is {_NAMES[sign]}, by {ground} (setting "current_sign").'
        if by_definition or not self._all.directions:
            why = "its column's name defines" if by_definition else "hardly any flows"
            return 1, (
                f"The current is taken as {_NAMES[1]}, as {why}; the log cannot confirm it"
                ' (setting "current_sign").'
            )
        raise InputError(
            f"{self._sources[0].place}, {quoted(self._sources[0].current_name)}",
            "the log does not show whether positive current charges or discharges",
            f'Set "current_sign" to {" or ".join(_NAMES.values())} in the pack description'
            + (_ONE_SIGN_CURE if len(self._all.directions) < 2 else ""),
        )


def _mean_change(cell_v: Floats) -> Floats:
    """From each row to the next, of the cells that are known in both; NaN if none is."""
    change: Floats = np.diff(np.einsum("ij->i", cell_v)) / cell_v.shape[1]
    partial = np.flatnonzero(np.isnan(change))
    steps = cell_v[partial + 1] - cell_v[partial]
    with np.errstate(invalid="ignore"):
        change[partial] = np.nansum(steps, axis=1) / (~np.isnan(steps)).sum(axis=1)
    return change
