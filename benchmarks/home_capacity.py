"""What the home battery logs of its capacity, beside the estimate. Needs PACKWATCH_DATA."""

import numpy as np

from packwatch.core.arrays import NS_PER_H
from packwatch.datasets.public.packs import home_pack
from packwatch.datasets.replay import pack_of
from packwatch.estimation.estimator import Estimator
from packwatch.telemetry.schema import Samples

FULL_V = 3.42

if __name__ == "__main__":
    device = home_pack()
    samples = Samples.from_frame(device.table)
    columns = Estimator(pack_of(device)).update(samples).columns
    step_h = np.diff(samples.time_ns, prepend=samples.time_ns[0]) / NS_PER_H
    counted_ah = np.nancumsum(samples.current_a * step_h)
    full = columns["ocv_v"] > FULL_V
    last_full = np.maximum.accumulate(np.where(full, np.arange(len(full)), 0))
    drawn_ah = counted_ah[last_full] - counted_ah
    deepest = drawn_ah.argmax()
    print(f"Stated capacity: {device.info.capacity_ah:g} Ah")
    print(f"Most drawn since full, as logged: {drawn_ah[deepest]:.0f} Ah")
    print(f"Lowest cell then, under load: {samples.cell_v[deepest].min():.3f} V")
    soh = ", ".join(f"{columns[f'soh{end}_pct'][-1]:.0f}" for end in ("_low", "", "_high"))
    print(f"SOH (low, estimate, high): {soh} %")
    print(f"Current offset: {(samples.current_a - columns['corrected_current_a'])[-1]:.1f} A")
