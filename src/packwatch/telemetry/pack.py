"""The pack description: what the user knows about a pack that its log does not say."""

import unicodedata
from typing import Any, Literal

from pydantic import Field, field_validator, model_validator

from packwatch.core.settings import Settings
from packwatch.telemetry.tables.format import TableFormat

Chemistry = Literal["lfp", "nmc"]
CELLS_PER_MODULE = 16


class Units(Settings):
    """The units of the log's columns, where its headers and values do not show them."""

    cell_voltage: Literal["V", "mV", "0.1mV"] | None = None
    pack_voltage: Literal["V", "0.1V", "0.01V", "mV"] | None = None
    current: Literal["A", "0.1A", "0.01A", "mA"] | None = None
    # Both as the file has them: the value that means no current, and the one that 0 follows
    # in a register without a sign.
    current_zero: float = 0
    current_wrap: float | None = Field(None, gt=0)
    temperature: Literal["C", "0.1C", "0.01C", "0.001C", "C+40", "F", "K", "0.1K"] | None = None
    capacity: Literal["Ah", "mAh"] | None = None


class PackDescription(TableFormat):
    capacity_ah: float | None = Field(None, gt=0)  # nameplate
    chemistry: Chemistry = "lfp"
    cell_model: str | None = Field(None, min_length=1)  # a file, relative to the description's
    cells_per_module: int = Field(CELLS_PER_MODULE, ge=1, le=10_000)
    end_of_life_pct: float = Field(80.0, ge=40, lt=100)  # of nameplate
    device_id: str | None = Field(None, min_length=1)  # for rows that name no device
    current_sign: Literal["charge_positive", "discharge_positive"] | None = None
    columns: dict[str, str] = {}
    ignore_columns: list[str] = []
    units: Units = Units()
    invalid_values: list[float] = []  # this BMS's own codes, as the file has them
    # Checked by the protection layer, which owns these settings.
    protection: dict[str, Any] = {}

    @model_validator(mode="before")
    @classmethod
    def _empty_is_unset(cls, content: object) -> object:
        if not isinstance(content, dict):
            return content
        unset = {key for key in cls.model_fields if content.get(key) is None}
        return {key: value for key, value in content.items() if key not in unset}

    @field_validator("chemistry", "current_sign", mode="before")
    @classmethod
    def _any_spelling(cls, value: object) -> object:
        if not isinstance(value, str):
            return value
        word = "_".join(unicodedata.normalize("NFKC", value).lower().replace("-", " ").split())
        return "lfp" if word == "lifepo4" else word
