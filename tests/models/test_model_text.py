"""A model is saved as the text that builds it. Reading that text runs nothing else."""

import numpy as np
import pytest
from sklearn.compose import ColumnTransformer, TransformedTargetRegressor
from sklearn.ensemble import GradientBoostingRegressor, StackingRegressor, VotingRegressor
from sklearn.feature_selection import SelectKBest, f_regression
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, WhiteKernel
from sklearn.linear_model import Ridge, RidgeCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sklearn.svm import SVR

import agents
import hcsa_gym
from agents.common import model_text, short_text
from support import play, random_rounds

ROUNDS = random_rounds(12, 2, 3)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "model",
    [
        RidgeCV(alphas=np.geomspace(0.1, 10, 3)),
        GradientBoostingRegressor(n_estimators=3, subsample=0.7, random_state=np.random.RandomState(1)),
        GaussianProcessRegressor(2 * RBF([1.0, 2.0, 3.0]) + WhiteKernel(), optimizer=None),
        StackingRegressor([("line", Ridge())], cv=2),
        TransformedTargetRegressor(Ridge(), func=np.arcsinh, inverse_func=np.sinh),
        VotingRegressor([("it's", SVR(C=3)), ("line", Ridge())], weights=(1, 2)),
        make_pipeline(
            ColumnTransformer([("a", StandardScaler(), slice(0, 2))], remainder="passthrough"), SVR()
        ),
        make_pipeline(SelectKBest(f_regression, k=2), FunctionTransformer(np.tanh), Ridge()),
    ],
    ids=lambda model: type(model).__name__,
)
def test_a_saved_model_continues_exactly(model, tmp_path):
    agent = agents.make("square_cb", dim=3, seed=0, reward_model=model)
    play(agent, *ROUNDS)
    agent.save(tmp_path / "agent.npz")
    with np.load(tmp_path / "agent.npz", allow_pickle=False) as file:
        assert {file[name].dtype.kind for name in file if name != "header"} <= set("biuf")
    loaded = agents.load(tmp_path / "agent.npz")
    assert play(loaded, *ROUNDS) == play(agent, *ROUNDS)
    assert loaded.estimate(np.eye(3)).tolist() == agent.estimate(np.eye(3)).tolist()


def test_the_text_has_public_names_and_no_defaults():
    assert model_text(SVR(C=3, kernel="rbf")) == "sklearn.svm.SVR(C=3)"
    assert (
        short_text(make_pipeline(StandardScaler(), Ridge(2)))
        == "make_pipeline(StandardScaler, Ridge(alpha=2))"
    )


class Scaled:
    """Its constructor changes its argument."""

    def __init__(self, factor=1):
        self.factor = 10 * factor

    def fit(self, contexts, rewards):
        pass

    def predict(self, contexts):
        return self.factor * contexts[:, 0]


class Signed(Scaled):
    def __init__(self):
        self.factor = 1


def flipped():
    model = Signed()
    model.factor = -1
    return model


def test_objects_that_share_a_text_are_still_told_apart(tmp_path):
    def regrets(*models):
        results = hcsa_gym.compare(
            "MaskedLinCB-v0", [("greedy", {"reward_model": list(models)})], None, 1, tmp_path, horizon=9
        )
        return sorted(results.summary().regret_mean)

    with pytest.warns(UserWarning, match="drops"):
        assert sorted(regrets(Signed()) + regrets(flipped())) == regrets(Signed(), flipped())


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("SVR(C=3)", "with its module"),
        ("sklearn.svm.SVR(kernel=rbf)", "text in quotes"),
        ("sklearn.svm.SVR(C=1/3)", "write the value of '1 / 3'"),
        ("sklearn.sv.SVR", "Check its spelling"),
        ("sklearn.svm.SVRR", "Did you mean 'SVR'"),
        ("sklearn.pipeline.make_pipeline(<Hidden>)", "Pass the object itself"),
    ],
)
def test_a_slip_in_the_text_is_named(text, message):
    with pytest.raises(ValueError, match=message):
        agents.make("greedy", dim=3, reward_model=text)


@pytest.mark.parametrize(
    "model",
    [
        make_pipeline(FunctionTransformer(lambda x: x), Ridge()),
        make_pipeline(StandardScaler().set_output(transform="pandas"), Ridge()),
        Scaled(2),
        flipped(),
    ],
    ids=["a lambda", "set_output", "a changed argument", "a later attribute"],
)
def test_what_no_text_can_build_runs_but_is_not_saved(model, tmp_path):
    agent = agents.make("greedy", dim=3, reward_model=model)
    play(agent, *ROUNDS)
    with pytest.raises(ValueError, match=r"Cannot save the reward model.*no lambda"):
        agent.save(tmp_path / "agent.npz")
    assert not list(tmp_path.iterdir())
