"""What a pack's saved state keeps when another bundle takes it over."""

import numpy as np

from packwatch.prediction.bundle import Bundle
from packwatch.prediction.life.tracker import LifeTracker
from packwatch.telemetry.schema import Cycles

NUMBERS = np.arange(1, 81)
FEATURES = {"observed_capacity_ah": 100 - 0.05 * NUMBERS, "temp_c": 20 + 0.1 * NUMBERS}
CYCLES = Cycles(NUMBERS, np.full(80, np.nan), FEATURES)


def test_history_and_shared_features_go_on_and_a_new_feature_begins(old, new):
    def tracker(made):
        return LifeTracker(100, Bundle.load(made.folder).models.soh, None, list(FEATURES))

    before, after, throughout = tracker(old), tracker(new), tracker(new)
    before.update(CYCLES[:60])
    after.restore(state := before.state())
    after.forget_models(state)
    assert before.forecast()
    np.testing.assert_equal(after.forecast(), before.forecast())  # the fade law's, and no model's
    found, expected = after.update(CYCLES[60:]), throughout.update(CYCLES)
    for name in ("soh_pct", "rul_cycles"):
        np.testing.assert_array_equal(found[name], expected[name][60:])
    readings = after.state()["health"]["inputs"]["since_start"]["series"].reshape(2, -1)[:, 0]
    assert readings.tolist() == [20, 80]
