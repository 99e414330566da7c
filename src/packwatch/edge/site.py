"""The site file: the packs of one gateway, where their samples come from and what is told."""

import ipaddress
from collections import Counter
from pathlib import Path
from typing import Annotated, Any, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from packwatch.core.errors import InputError
from packwatch.core.settings import Settings, load_settings
from packwatch.protection.profile import Profile, load_profile
from packwatch.release.manifest import PublicKey
from packwatch.telemetry.cell_file import load_cell_curves
from packwatch.telemetry.pack import CELLS_PER_MODULE, Chemistry
from packwatch.telemetry.schema import Pack
from packwatch.telemetry.tables.format import time_zone

AnyCase = BeforeValidator(lambda word: word.strip().lower() if isinstance(word, str) else word)
DialectName = Literal["pylontech", "seplos", "pace", "eg4", "daren", "boqiang"]
CoilMeaning = Literal[
    "stop", "stop_charge", "stop_discharge",
    "derate", "derate_charge", "derate_discharge", "limit_charge",
]  # fmt: skip


class Link(Settings):
    """A serial line, or a TCP address. Neither has a default."""

    serial: str | None = Field(None, min_length=1)
    baud: int = Field(9600, gt=0)
    parity: Annotated[Literal["none", "even", "odd"], AnyCase] = "none"
    stop_bits: Literal[1, 2] = 1
    host: str | None = Field(None, pattern=r"^[\w.:-]+$")
    port: int | None = Field(None, ge=1, le=65535)
    timeout_s: float = Field(0.5, gt=0, le=60)

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if (self.serial is None) == (self.host is None) or (self.host is None) != (not self.port):
            raise ValueError('give either "serial", or "host" and "port"')
        return self

    @property
    def place(self) -> str:
        return self.serial or f"{self.host}:{self.port}"

    @property
    def line_settings(self) -> tuple[object, ...]:
        return type(self), self.baud, self.parity, self.stop_bits, self.timeout_s


class Ydt1363Input(Link):
    type: Literal["ydt1363"]
    dialect: Annotated[DialectName, AnyCase]
    address: int = Field(ge=0, le=254)
    alarms_every_s: float | None = Field(5, ge=0)  # None: never ask for the BMS's own alarms


class ModbusInput(Link):
    type: Literal["modbus"]
    unit: int = Field(1, ge=0, le=255)
    register_map: Path


class StdinInput(Settings):
    type: Literal["stdin"]


class Coil(Link):
    unit: int = Field(1, ge=1, le=255)
    address: int = Field(ge=0, le=65535)
    when: Annotated[CoilMeaning, AnyCase]
    inverted: bool = False  # the coil is on while the pack may run


class PackSettings(Settings):
    device_id: str = Field(min_length=1)
    capacity_ah: float = Field(gt=0)
    chemistry: Annotated[Chemistry, AnyCase] = "lfp"
    cell_model: str | None = Field(None, min_length=1)
    cells_per_module: int = Field(CELLS_PER_MODULE, ge=1, le=10_000)
    end_of_life_pct: float = Field(80.0, ge=40, lt=100)
    # Unless these are given, a pack has every cell and probe that it has ever reported.
    cells: int | None = Field(None, ge=1, le=1000)
    probes: int | None = Field(None, ge=0, le=1000)
    duty: str | None = Field(None, min_length=1)  # only told to the server
    timezone: str | None = "UTC"
    protection: dict[str, Any] = {}
    input: Ydt1363Input | ModbusInput | StdinInput = Field(discriminator="type")
    coils: list[Coil] = []

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str | None) -> str | None:
        try:
            time_zone(name or "UTC")
        except (KeyError, ValueError, OSError):
            raise ValueError("it is not a zone such as Asia/Shanghai or +08:00") from None
        return name


class ModelSettings(Settings):
    enabled: bool = True
    bundle: Path | None = None
    # T/JES 013 6.7.2.7 d allows 500 ms from the fault to the fallback.
    timeout_s: float = Field(0.35, gt=0, le=600)
    memory_mb: float = Field(700, gt=0)


class StoreSettings(Settings):
    folder: Path = Path("state")
    keep_days: float = Field(120, gt=0, le=36500)  # GB/T 34131 6.10.2
    keep_records: int = Field(100_000, ge=2000)  # T/CAICI 4.7.1.6; T/JES 013 6.2.1 g
    record_every_s: float = Field(10, ge=0.1)


class Listener(Settings):
    bind: str = Field("127.0.0.1", min_length=1)
    port: int = Field(ge=0, le=65535)  # 0 takes any free port


def _web_address(url: str) -> str:
    parts = urlsplit(url)
    if parts.scheme not in ("http", "https") or not parts.hostname or parts.port == 0:
        raise ValueError("it must begin with http:// or https:// and name a host")
    if parts.username:
        raise ValueError("it may not hold a user name")
    return url


def _is_loopback(host: str | None) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host or "").is_loopback
    except ValueError:
        return False


WebAddress = Annotated[str, AfterValidator(_web_address)]


class OutputSettings(Settings):
    http: Listener | None = None
    scada: Listener | None = None
    event_url: WebAddress | None = None


class UpdateSettings(Settings):
    public_keys: list[PublicKey] = Field(min_length=1)
    gateway_id: str | None = Field(None, min_length=1)
    server: WebAddress | None = None  # None: releases come only from folders
    token_file: Path | None = None
    ca_file: Path | None = None  # None: the system's certificates
    allow_plain_http: bool = False
    poll_s: float = Field(300, ge=0.05, le=86_400)
    max_bundle_mb: float = Field(200, gt=0)

    @model_validator(mode="after")
    def _can_reach_the_server(self) -> Self:
        if self.server is None:
            if self.token_file or self.ca_file:
                raise ValueError('"token_file" and "ca_file" need a "server"')
            return self
        if not (self.gateway_id and self.token_file):
            raise ValueError('a "server" needs "gateway_id" and "token_file"')
        parts = urlsplit(self.server)
        if parts.query or parts.fragment:
            raise ValueError('"server" may not hold "?" or "#"')
        if parts.scheme == "http" and self.ca_file:
            raise ValueError('"ca_file" needs a "server" that begins with https://')
        if parts.scheme == "http" and not (self.allow_plain_http or _is_loopback(parts.hostname)):
            raise ValueError(
                'http:// shows the token to the network: use https://, or set "allow_plain_http"'
            )
        return self


class Site(Settings):
    packs: list[PackSettings] = Field(min_length=1, max_length=247)  # one Modbus unit for each
    poll_s: float = Field(1, ge=0.01, le=3600)
    model: ModelSettings = ModelSettings()
    store: StoreSettings = StoreSettings()
    outputs: OutputSettings = OutputSettings()
    updates: UpdateSettings | None = None

    @model_validator(mode="after")
    def _nothing_clashes(self) -> Self:
        [(name, count)] = Counter(pack.device_id for pack in self.packs).most_common(1)
        if count > 1:
            raise ValueError(f'two packs have the device_id "{name}"')
        inputs = [pack.input for pack in self.packs if isinstance(pack.input, Link)]
        coils = [coil for pack in self.packs for coil in pack.coils]
        # A command may not queue behind a poll, so a serial line has only one use.
        for links in (inputs, coils, [link for link in (*inputs, *coils) if link.serial]):
            first: dict[str, Link] = {}
            for link in links:
                if first.setdefault(link.place, link).line_settings != link.line_settings:
                    raise ValueError(f"{link.place} has two uses, or two different settings")
        polled = [(each.place, each.address) for each in inputs if isinstance(each, Ydt1363Input)]
        if len(set(polled)) < len(polled):
            raise ValueError("two packs have the same address on one link")
        # The second would mirror the first, and so seem to be watched.
        read = [(e.place, e.unit, e.register_map) for e in inputs if isinstance(e, ModbusInput)]
        if len(set(read)) < len(read):
            raise ValueError("two packs have the same unit and register map on one link")
        senses = {(coil.place, coil.unit, coil.address, coil.inverted) for coil in coils}
        if len({sense[:-1] for sense in senses}) < len(senses):
            raise ValueError("a coil is inverted for one use and not for another")
        return self


class Gateway:
    """A checked site, with its profiles. Paths in a site file are relative to that file."""

    def __init__(self, site: Site, path: Path) -> None:
        self.site = site
        self.folder = path.parent.absolute()
        self.state_folder = self.folder / site.store.folder
        self.bundle = site.model.bundle and self.folder / site.model.bundle
        self.updates_folder = self.state_folder / "updates"
        self._path = path

    @classmethod
    def load(cls, path: Path) -> "Gateway":
        return cls(load_settings(Site, path), path)

    def update_settings(self) -> UpdateSettings:
        if self.site.updates is None:
            cure = 'Add "updates" with the "public_keys" that sign releases'
            raise InputError(self._path, "it names no key to trust", cure)
        return self.site.updates

    def nameplate(self, pack: PackSettings) -> Pack:
        """All that is known before a sample has shown the cells and probes."""
        file = pack.cell_model
        return Pack(
            capacity_ah=pack.capacity_ah,
            cell_numbers=(),
            probe_numbers=(),
            chemistry=pack.chemistry,
            cells_per_module=pack.cells_per_module,
            end_of_life_pct=pack.end_of_life_pct,
            cell_curves=load_cell_curves(self.folder / file, pack.chemistry) if file else None,
        )

    def profile(self, pack: PackSettings) -> Profile:
        place = f'{self._path}, protection of "{pack.device_id}"'
        profile = load_profile(pack.chemistry, pack.protection, place, self.folder)
        if isinstance(pack.input, Link) and profile.stale_after_s <= self.site.poll_s:
            cause = f'"stale_after_s" is {profile.stale_after_s:g}, which passes between two polls'
            raise InputError(place, cause, 'Raise it well above "poll_s", or poll more often')
        return profile
