"""What every kind of member must do."""

import numpy as np
import pytest
import torch

from packwatch.core.errors import InputError
from packwatch.prediction.life.ensemble import LOADERS
from packwatch.training.export import export_network
from packwatch.training.life.learners import LEARNERS

INPUTS = np.random.default_rng(0).normal(size=(900, 19))
TARGET = 3 * INPUTS[:, 0] - INPUTS[:, 1] + 5


@pytest.mark.parametrize("name", LEARNERS)
def test_a_member_learns_and_runs_the_same_from_its_file_in_any_batch(name, tmp_path):
    learner, unseen = LEARNERS[name](), INPUTS[700:]
    learner.fit(INPUTS[:700], TARGET[:700], np.full(700, 0.05), seed=0)
    learner.save(tmp_path / "member")
    member = LOADERS[learner.runtime](tmp_path / "member")
    found = member.predict(unseen)
    assert np.mean(np.abs(found - TARGET[700:])) < 0.3 * TARGET.std()
    np.testing.assert_allclose(found, learner.predict(unseen), atol=1e-4)
    np.testing.assert_array_equal(found, [member.predict(row[None])[0] for row in unseen])
    assert member.predict(unseen[:0]).shape == (0,)


def test_a_network_that_mixes_rows_is_not_exported(tmp_path):
    class Centred(torch.nn.Module):
        def forward(self, inputs):
            return inputs - inputs.mean(dim=0)

    with pytest.raises(InputError, match="differs"):
        export_network(Centred(), INPUTS[:10], tmp_path / "network.onnx")
    assert not list(tmp_path.iterdir())
