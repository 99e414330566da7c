"""Which of a table's columns holds what, from their names and the pack description."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

from packwatch.core.errors import InputError
from packwatch.core.text import quoted
from packwatch.telemetry.names import (
    STRANGE_PREFIX_DOUBT,
    Meaning,
    meaning_of,
    normal_name,
    unit_in,
)
from packwatch.telemetry.pack import PackDescription
from packwatch.telemetry.schema import OPTIONAL_SIGNALS
from packwatch.telemetry.tables.small import name_key
from packwatch.telemetry.tables.table import NoTableError, Table

_SETTABLE = re.compile(
    r"time|date|device_id|current_a|pack_voltage_v|ambient_c|bms_soc_pct|cycle|capacity_ah|mode"
    r"|current_in|current_out|cell_number|(?P<series>cell_v|temp_c)(_min|_max|_(?P<number>\d+|\{n\}))?"
    f"|{'|'.join(OPTIONAL_SIGNALS)}"
)
_SET_BY_USER = -100  # less doubt than any guess
_NUMBERED = ("cell_v", "temp_c")
_CELL_EXTREMES = ("cell_v_min", "cell_v_max")
# Where two columns could give one of these, leaving it out does no harm.
_DISPENSABLE = ("mode", "bms_soc_pct", "ambient_c", "spare_cell", "temp_c_min", "temp_c_max")
# Columns that may tell packs apart, though they are not taken for the device's name.
_IDENTITY = re.compile(
    r"((bms|pack|slave|device)?addr(ess)?|slave|bms|battery|module|site|station|channel|vin)"
    r"(id|no|number|name|sn)?|(地址|站点|电站|模组|通道)(编号|号|名称)?"
)
_COLUMNS_CURE = (
    'Name it under "columns" in the pack description, as in'
    ' columns: {time: Stamp, current_a: Ibat, "cell_v_{n}": "Ucell{n}"}'
)


@dataclass(frozen=True)
class Column:
    index: int
    name: str
    unit: str | None


@dataclass(frozen=True)
class Layout:
    is_telemetry: bool
    columns: dict[str, Column]  # by our names, such as current_a and cell_v_3
    notes: list[str]
    identities: tuple[Column, ...] = ()  # not used, and expected not to vary within a device


def _key(name: str) -> str:
    return normal_name(name).replace(" ", "")


class Recogniser:
    def __init__(self, description: PackDescription) -> None:
        self._ignored = {_key(name) for name in description.ignore_columns}
        self._settings: list[tuple[re.Pattern[str], re.Match[str], str]] = []
        for left, right in description.columns.items():
            ours, theirs = (left, right) if _SETTABLE.fullmatch(left) else (right, left)
            target = _SETTABLE.fullmatch(ours)
            if target is None or ("{n}" in ours) != ("{n}" in theirs):
                raise InputError(
                    'the pack description, "columns"',
                    f"{quoted(left)}: {quoted(right)} does not pair a column with one of ours",
                    "Use names such as time, device_id, current_a, cell_v_1 and temp_c_1,"
                    " with {n} on both sides or neither",
                )
            pattern = re.escape(_key(theirs)).replace(re.escape("{n}"), r"(\d{1,9})")
            self._settings.append((re.compile(pattern), target, theirs))

    def meaning(self, name: str) -> Meaning | None:
        if _key(name) in self._ignored:
            return None
        for pattern, target, _ in self._settings:
            if match := pattern.fullmatch(_key(name)):
                if target["number"] is None:
                    return Meaning(target[0], (), unit_in(name), _SET_BY_USER)
                number = int(match[1] if pattern.groups else target["number"])
                return Meaning(target["series"], (number,), unit_in(name), _SET_BY_USER)
        if (ours := normal_name(name).replace(" ", "_")) in OPTIONAL_SIGNALS:
            return Meaning(ours, (), None, 0)
        return meaning_of(name)

    def knows(self, name: str) -> bool:
        return self.meaning(name) is not None

    def may_be_list(self, name: str) -> bool:
        meaning = self.meaning(name)
        return meaning is not None and meaning.role in _NUMBERED and not meaning.numbers

    def is_ignored(self, name: str) -> bool:
        return _key(name) in self._ignored

    def layout(self, table: Table) -> Layout:
        meanings = {
            Column(index, name, meaning.unit): meaning
            for index, name in enumerate(table.names)
            if (meaning := self.meaning(name))
        }
        meanings = _with_one_current(meanings)
        roles = {meaning.role for meaning in meanings.values()}
        has_cells = any(item.role == "cell_v" and item.numbers for item in meanings.values())
        has_time = bool(roles & {"time", "date"})
        has_voltage = any(role.startswith(("cell_v", "pack_v")) for role in roles)
        is_telemetry = has_time and has_voltage and "current_a" in roles
        if (
            not is_telemetry
            and not has_cells
            and ("cycle" in roles or ("capacity_ah" in roles and "current_a" not in roles))
        ):
            self._check_settings(table)
            return _cycle_layout(table.place, meanings)
        if not has_voltage and "current_a" not in roles:
            cause = f"it has no current, voltage or capacity column ({_listing(table)})"
            raise NoTableError(table.place, cause, _COLUMNS_CURE)
        self._check_settings(table)
        needs = {"time": has_time, "current": "current_a" in roles, "cell voltage": has_voltage}
        if not is_telemetry:
            lacking = " and no ".join(name for name, found in needs.items() if not found)
            cause = f"it has no {lacking} column ({_listing(table)})"
            raise InputError(table.place, cause, _COLUMNS_CURE)
        layout = _telemetry_layout(table, meanings)
        return replace(layout, identities=tuple(self._identities(table, layout)))

    def _identities(self, table: Table, layout: Layout) -> Iterator[Column]:
        used = {column.index for column in layout.columns.values()}
        for index, name in enumerate(table.names):
            if index not in used and not self.is_ignored(name):
                meaning = self.meaning(name)
                if meaning.role == "device_id" if meaning else _IDENTITY.fullmatch(name_key(name)):
                    yield Column(index, name, None)

    def _check_settings(self, table: Table) -> None:
        for pattern, _, theirs in self._settings:
            if not any(pattern.fullmatch(_key(name)) for name in table.names):
                cause = f'"columns" names {quoted(theirs)}, which it lacks ({_listing(table)})'
                raise InputError(table.place, cause, "Correct the pack description")


def _with_one_current(meanings: dict[Column, Meaning]) -> dict[Column, Meaning]:
    """Separate currents in and out count only as a pair, and only if there is no signed one."""
    roles, pair = {item.role for item in meanings.values()}, {"current_in", "current_out"}
    named = any(item.role in pair and item.doubt == _SET_BY_USER for item in meanings.values())
    if not pair <= roles or ("current_a" in roles and not named):
        return {column: item for column, item in meanings.items() if item.role not in pair}
    return {
        column: item._replace(role="current_a") if item.role == "current_in" else item
        for column, item in meanings.items()
        if item.role != "current_a"
    }


def _listing(table: Table, most: int = 12) -> str:
    return (
        "it has " + ", ".join(map(quoted, table.names[:most])) + ", …" * (len(table.names) > most)
    )


def _choose(place: str, role: str, meanings: dict[Column, Meaning]) -> Column | None:
    rivals = {column: item.doubt for column, item in meanings.items() if item.role == role}
    best = [column for column, doubt in rivals.items() if doubt == min(rivals.values())]
    if len(best) > 1 and role not in _DISPENSABLE:
        cause = f"both {quoted(best[0].name)} and {quoted(best[1].name)} could be {role}"
        cure = 'Choose one under "columns", or list the other under "ignore_columns"'
        raise InputError(place, cause, cure)
    return best[0] if len(best) == 1 else None


def _cycle_layout(place: str, meanings: dict[Column, Meaning]) -> Layout:
    plain = {column: item for column, item in meanings.items() if not item.numbers}
    roles = ("device_id", "cycle", "capacity_ah")
    columns = {role: column for role in roles if (column := _choose(place, role, plain))}
    if "device_id" not in columns and (cell := _choose(place, "cell_number", plain)):
        columns["device_id"] = cell
    return Layout(False, columns, _renamings(columns))


def _series(
    place: str, role: str, meanings: dict[Column, Meaning], notes: list[str]
) -> dict[str, Column]:
    """The numbered columns of cells or probes."""
    found = {
        column: item for column, item in meanings.items() if item.role == role and item.numbers
    }
    guesses = [item.doubt for item in found.values() if item.doubt != _SET_BY_USER]
    named = {item.numbers[-1] for item in found.values() if item.doubt == _SET_BY_USER}
    # Of two families of names, such as "Cell 1" and "Voltage 1", only the surer one is the cells.
    found = {
        column: item
        for column, item in found.items()
        if item.doubt == _SET_BY_USER
        or (item.doubt == min(guesses) and item.numbers[-1] not in named)
    }
    numbers = {column: item.numbers[-1] for column, item in found.items()}
    if len(set(numbers.values())) < len(numbers):
        in_order = sorted(found, key=lambda column: found[column].numbers)
        by_module = all(
            re.search("module|bmu|模[组块]", normal_name(column.name)) for column in found
        )
        distinct = len({item.numbers for item in found.values()}) == len(found)
        if role == "cell_v" and not (by_module and distinct):
            twice = [
                column for column in found if list(numbers.values()).count(numbers[column]) > 1
            ]
            cause = f"{quoted(twice[0].name)} and another column have the same cell number"
            raise InputError(
                place, cause, 'Pick one pack\'s cells under "columns" or "ignore_columns"'
            )
        numbers = {column: number for number, column in enumerate(in_order, start=1)}
        notes.append(f"The {role} columns were numbered from 1 straight through.")
    elif 0 in numbers.values():
        numbers = {column: number + 1 for column, number in numbers.items()}
        notes.append(f"The {role} columns count from 0, so 1 was added to their numbers.")
    return {
        f"{role}_{numbers[column]}": column for column in sorted(numbers, key=numbers.__getitem__)
    }


def _telemetry_layout(table: Table, meanings: dict[Column, Meaning]) -> Layout:
    notes: list[str] = []
    cells, probes = (_series(table.place, role, meanings, notes) for role in _NUMBERED)
    plain = {column: item for column, item in meanings.items() if not item.numbers}
    unwanted = {"cycle", "capacity_ah", "temp_c", *(("cell_number", "cell_v") if cells else ())}
    roles = dict.fromkeys(item.role for item in plain.values() if item.role not in unwanted)
    columns = {role: column for role in roles if (column := _choose(table.place, role, plain))}
    if "time" not in columns:
        columns["time"] = columns.pop("date")
    lone_probes = [column for column, item in plain.items() if item.role == "temp_c"]
    sure = [column for column in lone_probes if plain[column].doubt < STRANGE_PREFIX_DOUBT]
    lone_probes = sure or lone_probes
    if "cell_number" in columns and "cell_v" not in columns:
        # Beside the pack's voltage, a plain "voltage" is that of the row's cell.
        others = {c: item for c, item in plain.items() if c != columns.get("pack_voltage_v")}
        if voltage := _choose(table.place, "pack_voltage_v", others):
            columns["cell_v"] = voltage
    if "cell_number" in columns and lone_probes and not probes:
        columns["temp_c"] = lone_probes[0]
    elif not probes:
        probes = {f"temp_c_{number}": column for number, column in enumerate(lone_probes, start=1)}
    extremes = "cell_v_both" in columns or all(role in columns for role in _CELL_EXTREMES)
    if extremes and not cells:
        columns.pop("cell_number", None)
        columns.pop("cell_v", None)
        if "temp_c" in columns:
            probes = {"temp_c_1": columns.pop("temp_c")}
    elif not cells:
        # A lone voltage is a cell's; its size is checked later.
        voltage = columns.pop("cell_v", None) or columns.pop("pack_voltage_v", None)
        if voltage is None:
            cause = f"it has only one of the highest and lowest cell ({_listing(table)})"
            raise InputError(table.place, cause, _COLUMNS_CURE)
        cells = {"cell_v" if "cell_number" in columns else "cell_v_1": voltage}
    columns |= cells | probes
    used = {column.index for column in columns.values()}
    unused = [quoted(name) for index, name in enumerate(table.names) if name and index not in used]
    notes += _renamings(columns)
    if unused:
        notes.append(f"Columns not used: {', '.join(unused[:20])}{', …' * (len(unused) > 20)}.")
    return Layout(True, columns, notes)


def _renamings(columns: dict[str, Column]) -> list[str]:
    families: dict[str, list[str]] = {}
    for ours, column in columns.items():
        if ours != column.name and ours != "spare_cell":
            families.setdefault(re.sub(r"_\d+$", "", ours), []).append(quoted(column.name))
    pairs = [
        f"{ours} from {names[0]}" + (f" to {names[-1]}" if len(names) > 1 else "")
        for ours, names in families.items()
    ]
    return [f"Columns read: {'; '.join(pairs)}."] if pairs else []
