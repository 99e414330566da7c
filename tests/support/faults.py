"""Logs with their estimates, ready for the fault watcher."""

from dataclasses import dataclass, field

from packwatch.datasets.simulator.pack import simulate_pack
from packwatch.datasets.simulator.plan import PackPlan
from packwatch.estimation.cell_model import default_cell_model
from packwatch.estimation.estimator import Estimator
from packwatch.prediction.faults.watcher import FaultWatcher
from packwatch.telemetry.schema import Pack, Samples, numbers_after


@dataclass(frozen=True)
class Log:
    pack: Pack
    samples: Samples
    estimates: dict
    faults: list = field(default_factory=list)

    def watcher(self, model=None):
        return FaultWatcher(self.pack, default_cell_model(self.pack.chemistry), model)

    def feed(self, watcher, rows=slice(None)):
        estimates = {name: values[rows] for name, values in self.estimates.items()}
        return watcher.update(self.samples[rows], estimates)

    def watch(self, model=None):
        return self.feed(self.watcher(model))


def log_of(table, capacity_ah, faults=(), **pack_settings):
    numbers = (numbers_after(prefix, table.columns) for prefix in ("cell_v_", "temp_c_"))
    pack, samples = Pack(capacity_ah, *numbers, **pack_settings), Samples.from_frame(table)
    return Log(pack, samples, Estimator(pack).update(samples).columns, list(faults))


def simulated_log(seed, period_s=300, **plan):
    device = simulate_pack(PackPlan(seed=seed, period_s=period_s, **plan))
    return log_of(device.table, device.info.capacity_ah, device.info.faults)


def device_log(device):
    info = device.info
    settings = {"chemistry": info.chemistry, "extremes_only": info.extremes_only}
    return log_of(device.table, info.capacity_ah, info.faults or [], **settings)
