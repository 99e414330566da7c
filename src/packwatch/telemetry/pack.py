"""The pack description: what the user knows about a pack that its log does not say."""

from typing import Any, Literal

from pydantic import Field

from packwatch.core.settings import Settings

Chemistry = Literal["lfp", "nmc"]


class PackDescription(Settings):
    capacity_ah: float | None = Field(None, gt=0)  # nameplate
    chemistry: Chemistry = "lfp"
    current_sign: Literal["charge_positive", "discharge_positive"] | None = None
    timezone: str | None = None
    columns: dict[str, str] = {}
    # Checked by the protection layer, which owns these settings.
    protection: dict[str, Any] = {}
