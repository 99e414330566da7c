"""Tokens of gateways and operators. Only their hashes are stored."""

import hashlib
import re
import secrets
import time
from collections.abc import Sequence
from typing import NamedTuple

from packwatch.core.errors import InputError
from packwatch.core.text import quoted
from packwatch.server import journal
from packwatch.server.database import Sql

_NAME = re.compile(r"\w[\w.@-]{0,63}")


class Holder(NamedTuple):
    name: str
    model: str | None  # the pipeline whose releases a gateway gets; None for an operator
    created_s: float
    revoked_s: float | None

    @property
    def role(self) -> str:
        return "operator" if self.model is None else "gateway"


_HOLDERS = "SELECT name, model, created_s, revoked_s FROM tokens"


def _sha256(token: str) -> str:
    # A token has 256 random bits, so a slow or salted hash would add nothing.
    return hashlib.sha256(token.encode(errors="replace")).hexdigest()


def holders(sql: Sql) -> list[Holder]:
    return [Holder(*row) for row in sql.execute(f"{_HOLDERS} ORDER BY name")]


def holder_of(sql: Sql, token: str) -> Holder | None:
    query = f"{_HOLDERS} WHERE sha256 = ? AND revoked_s IS NULL"
    row = sql.execute(query, [_sha256(token)]).fetchone()
    return Holder(*row) if row else None


def add(sql: Sql, names: Sequence[str], model: str | None, who: str) -> dict[str, str]:
    """The new tokens by name, which cannot be shown again."""
    known, tokens = {holder.name: holder for holder in holders(sql)}, {}
    for name in names:
        if not _NAME.fullmatch(name):
            cure = "Use up to 64 letters, digits and _.@-"
            raise InputError(quoted(name), "this name cannot be used", cure)
        if name in tokens or (name in known and known[name].revoked_s is None):
            cure = "Revoke that one first, or choose another name"
            raise InputError(name, "it has a token already", cure)
        tokens[name] = f"pw_{secrets.token_urlsafe(32)}"
        row = (name, model, _sha256(tokens[name]), time.time())
        sql.execute("INSERT OR REPLACE INTO tokens VALUES (?, ?, ?, ?, NULL)", row)
        if name in known and known[name].model != model:
            sql.execute("DELETE FROM gateways WHERE gateway_id = ?", [name])
    role = f"gateway of {model}" if model else "operator"
    _note(sql, "token_add", list(tokens), who, f"enrolled as {role}")
    return tokens


def revoke(sql: Sql, names: Sequence[str], who: str, why: str) -> None:
    journal.require_reason(why)
    known = {holder.name for holder in holders(sql)}
    for name in names:
        if name not in known:
            raise InputError(quoted(name), "it has no token", "See `packwatch release token list`")
        query = "UPDATE tokens SET revoked_s = ifnull(revoked_s, ?) WHERE name = ?"
        sql.execute(query, (time.time(), name))
    _note(sql, "token_revoke", list(names), who, why)


def _note(sql: Sql, action: str, names: list[str], who: str, why: str) -> None:
    most = 1000  # an entry of the audit log has a limited size
    for start in range(0, len(names), most):
        part = names[start : start + most]
        shown = ", ".join(part[:3]) + (f" and {len(part) - 3} more" if len(part) > 3 else "")
        journal.note(sql, action, who=who, why=f"{shown}: {why}", details={"names": part})
