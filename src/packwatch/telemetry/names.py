"""What a column's name says: which quantity, of which cell or probe, in which unit."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple


class Meaning(NamedTuple):
    role: str
    numbers: tuple[int, ...]  # the last is the cell's or the probe's
    unit: str | None
    doubt: int  # of two columns for one role, the one with less is taken


_SYNONYMS = {
    "time": "time timestamp datetime ts zeit zeitstempel 时间 时间戳 时刻",
    "date": "date datum 日期",
    "elapsed": "elapsed relative 相对",
    "current": "current curr cur cu i amps amp amperes strom 电流",
    "voltage": "voltage voltages volt volts vol vo v u spannung 电压",
    "temp": "temperature temperatures temperatur tempr temp temps t ntc 温度",
    "cell": "cell cells bcell zelle 单体 电芯 单节 单体电池",
    "pack": "pack stack string rack cluster 电池组 电池包 组 组端 簇 堆",
    "total": "total sum overall system hv 总",
    "module": "module bmu 模组 模块",
    "ambient": "ambient amb environment env room air outside outdoor 环境",
    "max": "max maximum highest high 最高 最大",
    "min": "min minimum lowest low 最低 最小",
    "soc": "soc stateofcharge 荷电状态",
    "device": "device 设备",
    "id": "id name no number num nr index idx count serial sn 编号 号 序号 名称 次数 数",
    "cycle": "cycle cycles 循环 圈",
    "capacity": "capacity cap 容量",
    "charge": "charge charging chg 充电",
    "discharge": "discharge discharging dischg dsg 放电",
    "mode": "mode status state 模式 状态",
    "battery": "battery batt bat 电池 蓄电池",
    # These say nothing more about the quantity.
    "": "bms veh vehicle probe sensor surface terminal measured value of dc local unix epoch test"
    " record sample log data list"
    " 列表 上报 采集 采样 记录 数据 测试 探针 传感器 充放电 第 节 值 实时",
    # These make it another quantity: a statistic, a setting, or that of another part.
    "other": "avg average mean median std delta diff difference spread limit set setpoint target"
    " threshold protection alarm warning balance balancing balancer mos mosfet fet"
    " pcb cpu board heater inverter pv solar grid ac load motor coolant inlet outlet step remaining"
    " rated nominal full design resistance power energy position ocv cc cv aux supply"
    " 平均 差 压差 温差 均衡 剩余 额定 允许 告警 保护 位置 内阻 工步 功率",
}
_WORDS = {spelling: word for word, text in _SYNONYMS.items() for spelling in text.split()}
_LONGEST_WORD = max(map(len, _WORDS))
_LONGEST_NAME = 120

# Each role's sets of words, the surest first.
_PLAIN_ROLES = {
    "time": "time, date time, elapsed time, total time, elapsed, temp",
    "date": "date",
    "device_id": "device id, device, pack id, battery id, pack",
    "current_a": "current, pack current, total current, total pack current, cell current",
    "current_in": "charge current, pack charge current",
    "current_out": "discharge current, pack discharge current",
    "pack_voltage_v": "pack voltage, total voltage, total pack voltage, module voltage, voltage",
    "cell_v": "cell voltage",
    "temp_c": "cell temp, temp, pack temp, module temp",
    "ambient_c": "ambient temp, ambient",
    "bms_soc_pct": "soc, pack soc, total soc, cell soc",
    "cell_v_min": "min cell voltage, min voltage, min cell",
    "cell_v_max": "max cell voltage, max voltage, max cell",
    "cell_v_both": "max min cell voltage",
    "temp_c_min": "min cell temp, min temp",
    "temp_c_max": "max cell temp, max temp",
    "temp_c_both": "max min cell temp",
    "cell_number": "cell id, cell",
    "mode": "mode, pack mode, charge mode",
    "cycle": "cycle, cycle id",
    "capacity_ah": "capacity, discharge capacity",
}
_NUMBERED_ROLES = {
    "cell_v": "cell voltage, module cell voltage, cell, module cell, voltage",
    "temp_c": "temp, cell temp, module temp, pack temp, module cell temp",
}
_UNITS = {
    **{unit.lower(): unit for unit in ("V", "mV", "A", "mA", "kA", "Ah", "mAh", "C", "F", "K")},
    **{unit.lower(): unit for unit in ("0.1V", "0.01V", "0.1mV", "0.1A", "0.01A", "0.1C", "0.1K")},
    **{unit: unit for unit in ("s", "ms", "us", "ns", "min", "h", "utc", "%")},
    "degc": "C",
    "celsius": "C",
    "degf": "F",
    "fahrenheit": "F",
    "kelvin": "K",
    "pct": "%",
    "percent": "%",
    "sec": "s",
    "seconds": "s",
    "second": "s",
    "minutes": "min",
    "hours": "h",
    "volt": "V",
    "volts": "V",
    "millivolts": "mV",
    "ampere": "A",
    "amps": "A",
    "100ma": "0.1A",
    "10ma": "0.01A",
    "100mv": "0.1V",
    "10mv": "0.01V",
    "安": "A",
    "安培": "A",
    "毫安": "mA",
    "伏": "V",
    "毫伏": "mV",
    "摄氏度": "C",
}
_UNITS_OF = {
    ("time", "date"): "s ms us ns min h utc",
    ("current",): "A mA kA 0.1A 0.01A",
    ("cell_v", "pack_v"): "V mV 0.1V 0.01V 0.1mV",
    ("temp", "ambient"): "C F K 0.1C 0.1K",
    ("bms_soc",): "%",
    ("capacity",): "Ah mAh",
}
_RUN_ON_UNITS = ("mah", "ah", "mv", "ma", "a", "c", "f", "pct")
_BRACKETS = re.compile(r"[(\[【{<]([^)\]】}>]*)[)\]】}>]")
# The rack that a whole table is of, as in "1#簇电流" and "Rack01_Current": no cell's number.
_NUMBERED_RACK = re.compile(
    r"\d+ ?[#号]?(电池)?[簇堆组]|(电池)?[簇堆]\d+|(?<![a-z])(rack|cluster|string|stack)[ _#-]?\d+"
)
_NUMBERED_BMS = re.compile(r"(?<![a-z])bms\d+")
# More often which cell is the extreme one than what it reads.
_POSITION = re.compile(r"(max|min|high|low)[a-z]*[\W_]*(volt|temp)[a-z]*[\W_]*cell\W*$")
_DATE_LEGEND = re.compile(r"[ymdhs年月日时分秒/:. -]{4,}|local")


def _table(roles: dict[str, str]) -> dict[frozenset[str], list[tuple[str, int]]]:
    table: dict[frozenset[str], list[tuple[str, int]]] = {}
    for role, phrases in roles.items():
        for doubt, phrase in enumerate(phrases.split(",")):
            table.setdefault(frozenset(phrase.split()), []).append((role, doubt))
    return table


_PLAIN, _NUMBERED = _table(_PLAIN_ROLES), _table(_NUMBERED_ROLES)
STRANGE_PREFIX_DOUBT = 10
# An unknown word changes what these are, as in "initial capacity" or "rul cycles".
_NEVER_PREFIXED = (
    "cycle",
    "capacity_ah",
    "device_id",
    "cell_number",
    "mode",
    "current_in",
    "current_out",
)


def unit_named(text: str) -> str | None:
    return _UNITS.get(re.sub(r"[°º\s]|^[x×*] ?(?=0\.)", "", text))


def _fits(role: str, unit: str | None) -> bool:
    allowed = next((units for roles, units in _UNITS_OF.items() if role.startswith(roles)), "")
    return not unit or unit in allowed.split()


@lru_cache(maxsize=4096)
def _segment(letters: str) -> tuple[str, ...] | None:
    """Split letters that are run together into known words, the longest first."""
    if not letters:
        return ()
    for length in range(min(len(letters), _LONGEST_WORD), 0, -1):
        if letters[:length] in _WORDS and (rest := _segment(letters[length:])) is not None:
            return (letters[:length], *rest)
    return None


def _spellings(letters: str) -> tuple[str, ...] | None:
    parts = _segment(letters)
    # Single letters would spell "it" and "tv".
    return parts if parts and sum(len(part) == 1 and part.isascii() for part in parts) < 2 else None


def _readings(name: str) -> list[tuple[str, str | None]]:
    """The ways to split a name into words and a unit."""
    unit = None
    for bracket in _BRACKETS.finditer(name):
        if not bracket[1].isdigit() and unit_named(bracket[1]):
            unit, name = unit_named(bracket[1]), name.replace(bracket[0], " ")
        elif _DATE_LEGEND.fullmatch(bracket[1]):
            name = name.replace(bracket[0], " ")
    if (slash := re.fullmatch(r"(.*)/(.*)", name)) and unit_named(slash[2]):
        return [(slash[1], unit_named(slash[2]))]
    readings = [(name, unit)]
    # The unit may be the last word, or stand before the number, as in temp_c_1.
    last = re.fullmatch(r"(.*?[\W_\d])([a-z]+|%)([\W_]*\d*)\W*", name)
    if last and unit_named(last[2]):
        readings.insert(0, (f"{last[1]} {last[3]}", unit or unit_named(last[2])))
    for suffix in _RUN_ON_UNITS:  # as in CurrentA and TempC1
        if run_on := re.fullmatch(rf"(.*[a-z]{{3}}){suffix}([\W_]*\d*)", name):
            readings.append((f"{run_on[1]} {run_on[2]}", unit or unit_named(suffix)))
    return readings


def _meaning(text: str, unit: str | None) -> Meaning | None:
    text = re.sub(r"state[\W_]*of[\W_]*charge", "soc", text)
    words: set[str] = set()
    spellings: list[str] = []
    doubt = 0
    for letters in re.findall(r"[a-z]+|[^\W\da-z_]+", text):
        parts = _spellings(letters)
        if parts is None and not words - {"", "battery"}:
            # A maker's or a site's name may stand in front, also run together with the rest.
            doubt = STRANGE_PREFIX_DOUBT
            tails = (_spellings(letters[start:]) for start in range(1, len(letters) - 3))
            parts = next(filter(None, tails), ())
        if parts is None:
            return None
        spellings += parts
        words.update(_WORDS[part] for part in parts)
    numbers = tuple(int(digits) for digits in re.findall(r"\d{1,9}", text))
    table = _NUMBERED if numbers else _PLAIN
    words -= {"", "pack"} if "cell" in words or {"max", "min"} & words else {""}
    if numbers:
        words.discard("id")
        words = {"cell"} if words == {"battery"} else words
    matches = table.get(frozenset(words)) or table.get(frozenset(words - {"battery"}), [])
    for role, rank in matches:
        # A bare "t" is a time only if a unit says so.
        if role == "time" and "temp" in words and not unit:
            continue
        if doubt and role in _NEVER_PREFIXED:
            continue
        if _fits(role, unit):
            elapsed = role == "time" and "test" in spellings
            return Meaning(role, numbers, unit or None, doubt + rank + 2 * elapsed)
    return None


def normal_name(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).lower().split())


def unit_in(name: str) -> str | None:
    return _readings(normal_name(name))[0][1]


@lru_cache(maxsize=8192)
def meaning_of(name: str) -> Meaning | None:
    if len(name) > _LONGEST_NAME:
        return None
    name = normal_name(name).replace("/ 1", "")
    position = _POSITION.search(name)
    if position and position[2] == "temp":  # unlike a voltage, its values could not show it
        return None
    name = _NUMBERED_RACK.sub(" pack ", _NUMBERED_BMS.sub("bms", name))
    readings = _readings(name)
    if readings[0][1] == "min":
        readings.reverse()  # more often the lowest than minutes
    for text, unit in readings:
        if meaning := _meaning(text, unit):
            return meaning._replace(
                doubt=meaning.doubt + STRANGE_PREFIX_DOUBT // 2 * bool(position)
            )
    # A list of cells that was split into columns may leave its first value under the list's name.
    if re.search(r"cell[\W_]*voltage[\W_]*[a-z]$", name):
        return Meaning("spare_cell", (), None, 0)
    return None
