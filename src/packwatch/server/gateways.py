"""What each gateway last said of itself."""

from typing import NamedTuple

from packwatch.prediction.manifest import Scope
from packwatch.release.reports import GatewayReport, PackReport
from packwatch.server.database import Sql


class Gateway(NamedTuple):
    gateway_id: str
    heard_s: float
    report: GatewayReport

    def is_within(self, scope: Scope) -> bool:
        """All its packs are. One that has yet to say what it is, is not."""
        return bool(self.report.packs) and all(
            pack.capacity_ah is not None
            and pack.cells is not None
            and scope.objection(pack.chemistry, pack.capacity_ah, pack.cells) is None
            for pack in self.report.packs
        )


_GATEWAYS = "SELECT gateway_id, heard_s, report FROM gateways"


def _gateway(gateway_id: str, heard_s: float, report: str) -> Gateway:
    return Gateway(gateway_id, heard_s, GatewayReport.model_validate_json(report))


def find_gateway(sql: Sql, gateway_id: str) -> Gateway | None:
    row = sql.execute(f"{_GATEWAYS} WHERE gateway_id = ?", [gateway_id]).fetchone()
    return _gateway(*row) if row else None


def gateways_of(sql: Sql, model: str) -> list[Gateway]:
    """Those that have reported, and whose token still holds."""
    query = f"{_GATEWAYS} JOIN tokens ON name = gateway_id WHERE model = ? AND revoked_s IS NULL"
    return [_gateway(*row) for row in sql.execute(query, [model])]


def remember(sql: Sql, gateway_id: str, report: GatewayReport, now_s: float) -> None:
    """A restarted gateway knows no cell count until its first sample, and must not leave scope."""
    before = find_gateway(sql, gateway_id)
    cells = {pack.device_id: pack.cells for pack in before.report.packs} if before else {}

    def counted(pack: PackReport) -> PackReport:
        return pack.model_copy(update={"cells": pack.cells or cells.get(pack.device_id)})

    report = report.model_copy(update={"packs": [counted(pack) for pack in report.packs]})
    row = (gateway_id, now_s, report.model_dump_json())
    sql.execute("INSERT OR REPLACE INTO gateways VALUES (?, ?, ?)", row)
