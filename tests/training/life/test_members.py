"""What every kind of member must do."""

import numpy as np
import pytest
import torch

from packwatch.core.errors import InputError
from packwatch.prediction.life.ensemble import LOADERS
from packwatch.prediction.life.rul import RulModel
from packwatch.training.export import export_network
from packwatch.training.life.learners import LEARNERS
from packwatch.training.life.rul import RulSettings, train_rul
from support.ageing import aged_cell, rul_figures

INPUTS = np.random.default_rng(0).normal(size=(900, 19))
TARGET = 3 * INPUTS[:, 0] - INPUTS[:, 1] + 5


@pytest.mark.parametrize("name", LEARNERS)
def test_a_member_learns_and_runs_the_same_from_its_file_in_any_batch(name, tmp_path):
    learner, unseen = LEARNERS[name](8), INPUTS[700:]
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


FOREST = """
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.pipeline import make_pipeline

def estimator(seed):
    return make_pipeline(ExtraTreesRegressor(10, max_depth=6, random_state=seed))
"""
HOME_MADE = """
from sklearn.base import BaseEstimator, RegressorMixin

class Guess(RegressorMixin, BaseEstimator):
    def fit(self, inputs, target):
        return self

    def predict(self, inputs):
        return inputs[:, 0]

def estimator(seed):
    return Guess()
"""


def train_with_plugin(source, workspace, out="model"):
    if source:
        (workspace / "mine.py").write_text(source)
    settings = RulSettings(members=["mine.py"], folds=2, rows_per_device=16)
    train_rul([aged_cell(seed) for seed in range(8)], settings, 0, workspace / out, workspace)
    return {path.name: path.read_bytes() for path in (workspace / out).iterdir()}


def test_a_users_estimator_joins_the_model_and_runs_without_its_file(tmp_path):
    files = train_with_plugin(FOREST, tmp_path)
    assert "rul_family1_history_plugin1.onnx" in files
    assert files == train_with_plugin(FOREST, tmp_path, "again")
    (tmp_path / "mine.py").unlink()
    assert rul_figures([aged_cell(100)], None, RulModel.load(tmp_path / "model")).error < 8


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        (HOME_MADE, "cannot be exported .*Guess"),
        (HOME_MADE.replace("[:, 0]", "[:, 0] * float('nan')"), "cannot predict"),
        ("def estimator(seed): return 1", "cannot be fitted"),
        ("estimator = (", "SyntaxError"),
        ("model = 1", "no function named estimator"),
        (None, "no such file"),
    ],
    ids=range(6),
)
def test_an_unusable_estimator_is_refused_with_the_reason(tmp_path, source, cause):
    with pytest.raises(InputError, match=cause) as caught:
        train_with_plugin(source, tmp_path)
    assert caught.value.place == str(tmp_path / "mine.py")
