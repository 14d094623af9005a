"""LightGBM and CatBoost as reward models."""

import numpy as np
import pytest
import sklearn
from catboost import CatBoostRegressor
from lightgbm import LGBMRegressor
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import agents
from support import play, random_rounds

GAME = random_rounds(25, 2, 3)
BOOSTERS = {
    "LGBMRegressor(colsample_bytree=0.5, min_child_samples=2, n_estimators=3)": LGBMRegressor(
        n_estimators=3, min_child_samples=2, colsample_bytree=0.5
    ),
    "CatBoostRegressor(iterations=3, depth=2)": CatBoostRegressor(iterations=3, depth=2),
}


def trained(model, seed=0, **settings):
    agent = agents.make("uniform", dim=3, seed=seed, reward_model=model, **settings)
    for contexts, rewards in zip(*GAME, strict=True):
        agent.update(contexts, 0, rewards[0])
    return agent


@pytest.mark.parametrize("label", BOOSTERS)
def test_it_is_labelled_seeded_quiet_and_saved(label, tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    first, again, other = (trained(BOOSTERS[label], seed) for seed in (0, 0, 1))
    estimates = [agent.estimate(np.eye(3)).tolist() for agent in (first, again, other)]
    assert estimates[0] == estimates[1] != estimates[2]
    assert repr(first.model).endswith(label)
    assert capfd.readouterr() == ("", "")
    assert not list(tmp_path.iterdir())
    first.save("agent.npz")
    assert play(agents.load("agent.npz", trusted=[]), *GAME) == play(first, *GAME)


@pytest.mark.parametrize("in_a_pipeline", [False, True])
@pytest.mark.parametrize(
    ("kind", "parameter"), [(LGBMRegressor, "n_jobs"), (CatBoostRegressor, "thread_count")]
)
def test_it_gets_one_thread_unless_that_is_set(kind, parameter, in_a_pipeline, monkeypatch):
    threads, fit = [], kind.fit

    def watched(self, contexts, rewards, **keywords):
        threads.append(self.get_params().get(parameter))
        return fit(self, contexts, rewards, **keywords)

    monkeypatch.setattr(kind, "fit", watched)
    for given in ({}, {parameter: 2}):
        model = kind(n_estimators=2, **given)
        trained(make_pipeline(StandardScaler(), model) if in_a_pipeline else model).estimate(np.eye(3))
    assert threads == [1, 2]


def test_a_pipeline_takes_a_discount_under_metadata_routing():
    pipeline = make_pipeline(StandardScaler(), Ridge())
    expected = trained(pipeline, discount=0.9).estimate(np.eye(3))
    with sklearn.config_context(enable_metadata_routing=True):
        assert trained(pipeline, discount=0.9).estimate(np.eye(3)).tolist() == expected.tolist()
