"""Small simulated fleets, and the comparison of what two runs wrote."""

import json
from functools import cache

import pandas as pd

from packwatch.datasets.simulator.pack import simulate_pack
from packwatch.datasets.simulator.plan import FaultPlan, PackPlan

CAPACITY_AH = 100
_FAULT = FaultPlan(kind="voltage_drift", onset_day=2, days_to_failure=1.5, severity=4)


@cache
def _table(seed, probes):
    plan = PackPlan(
        seed=seed,
        probe_count=probes,
        capacity_ah=CAPACITY_AH,
        days=5,
        period_s=300,
        site_seed=1,
        faults=[_FAULT] * (seed % 2),
    )
    return simulate_pack(plan).table


def pack_log(seed, probes=2):
    """Five days of 16 cells, with a fault if the seed is odd."""
    return _table(seed, probes).assign(device_id=f"rack {seed}")


def by_day(log):
    return [rows for _, rows in log.groupby(log.time.dt.floor("D"))]


def write_fleet(folder, packs):
    """Each pack in two files of unlike formats. Not all have the same probes."""
    folder.mkdir()
    for seed in range(packs):
        log = pack_log(seed, probes=2 + (seed == 2))
        log[:700].to_csv(folder / f"{seed}.csv", index=False)
        log[700:].to_parquet(folder / f"{seed}.parquet")
    return folder


def summary_in(folder):
    return json.loads((folder / "summary.json").read_bytes())


def assert_same_files(found, expected, apart=()):
    """Tables must hold the same bits, in whatever row groups, and other files the same bytes."""
    names = {path.name for path in expected.iterdir()}
    assert names
    assert {path.name for path in found.iterdir()} == names
    for name in sorted(names - {*apart}):
        if name.endswith(".parquet"):
            tables = (pd.read_parquet(folder / name) for folder in (found, expected))
            pd.testing.assert_frame_equal(*tables, check_exact=True, obj=name)
        else:
            lines = [(folder / name).read_bytes().splitlines() for folder in (found, expected)]
            assert lines[0] == lines[1], name
