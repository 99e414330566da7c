"""A stored device as the monitor takes it."""

from collections.abc import Iterator

from packwatch.datasets.device import Device
from packwatch.protection.profile import Profile, load_profile
from packwatch.telemetry.schema import Pack, Samples, numbers_after

# Bounds the memory that the monitor's hourly features take for one chunk.
_CHUNK_CELL_SAMPLES = 500_000


def pack_of(device: Device) -> Pack:
    return Pack(
        capacity_ah=device.info.capacity_ah,
        chemistry=device.info.chemistry,
        cell_numbers=numbers_after("cell_v_", device.table.columns),
        probe_numbers=numbers_after("temp_c_", device.table.columns),
        extremes_only=device.info.extremes_only,
        cells_per_module=device.info.cells_per_module,
        cell_curves=device.info.cell_curves,
        end_of_life_pct=device.info.end_of_life_pct,
    )


def profile_of(device: Device) -> Profile:
    return load_profile(device.info.chemistry, device.info.protection)


def in_chunks(samples: Samples) -> Iterator[Samples]:
    rows = _CHUNK_CELL_SAMPLES // samples.cell_v.shape[1]
    for start in range(0, len(samples), rows):
        yield samples[start : start + rows]
