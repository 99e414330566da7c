"""The names that readers see for kinds, actions and grades, and how grave each is."""

import re

from packwatch.report.chart_marks import Tone
from packwatch.report.words import Words

_NOT_SPELT_OUT = {
    "unknown": "Unexplained anomaly",
    "self_discharge": "Self-discharge",
    "self_test_fault": "Self-test fault",
    "cell_spread": "Cell voltage spread",
    "high_zone": "Near full charge",
    "gray": "Gray release",
    "full": "Full release",
    "token_add": "Token added",
    "token_revoke": "Token revoked",
    "key_rotate": "Key rotated",
    "key_retire": "Key retired",
}
_ABBREVIATION = re.compile(r"\b(soc|soe|soh|bms)\b", re.IGNORECASE)
_TONES: dict[Tone, tuple[str, ...]] = {
    "bad": (
        "severe", "stop", "replace", "overcharge", "overdischarge", "runaway", "runaway_warning",
        "fail", "rolled_back", "refused", "reverted",
    ),
    "warn": (
        "moderate", "derate", "low_capacity", "empty", "hot", "cold",
        "no_data", "silent", "never_seen", "waived", "missing", "hold",
    ),
    "info": ("mild", "monitor", "low", "high", "gray", "running", "probation", "advance"),
    "good": ("normal", "new", "online", "pass", "passed", "excellent", "full"),
}  # fmt: skip


def term(_: Words, key: str | None) -> str:
    """`soc_jump` as "SOC jump". `_` must hold the catalogue "terms"."""
    if key is None:
        return _("not yet known")
    spelt = _ABBREVIATION.sub(lambda found: found[0].upper(), key.replace("_", " ").capitalize())
    return _(_NOT_SPELT_OUT.get(key, spelt))


def tone(key: str | None) -> Tone:
    return next((name for name, keys in _TONES.items() if key in keys), "plain")


def incident_title(_: Words, kind: str, cell: int | None, probe: int | None = None) -> str:
    if probe is not None:
        return _("{kind}, probe {number}", kind=term(_, kind), number=probe)
    if cell is not None:
        return _("{kind}, cell {number}", kind=term(_, kind), number=cell)
    return term(_, kind)
