"""What a saved file can do, as docs/reference/saved-files.md states it. Markers show what has run."""

import importlib
import io
import json
import shlex
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
from sklearn.gaussian_process import kernels
from sklearn.utils import all_estimators

import agents
import hcsa_gym
from agents.common.safe_parameters import PART_PARAMETERS, WORD_PARAMETERS
from log_files import COLUMNS, drinks_log
from support import cli, play, random_rounds

HELPERS = """
import pathlib
import numpy as np
import agents

def f(rows, *_, **__):
    pathlib.Path("called").touch()
    return rows

class Mean:
    def __init__(self, kind="plain", log=None):
        self.kind, self.log = kind, log
        pathlib.Path("built").touch()

    def fit(self, contexts, rewards):
        if self.log:
            pathlib.Path(self.log).touch()
        self.mean_ = rewards.mean()

    def predict(self, contexts):
        return np.full(len(contexts), self.mean_)

class Eager(Mean):
    def __init__(self, start=len, **methods):
        self.start = start
        vars(self).update(methods)
        start([])

class Rule(agents.Greedy):
    pass
"""
RIDGE = "sklearn.linear_model.Ridge()"
SCALER = "sklearn.preprocessing.StandardScaler()"
PIPELINE = f"sklearn.pipeline.make_pipeline({SCALER}, {RIDGE})"
SEARCH = "sklearn.model_selection.GridSearchCV"
NAMED = "sklearn.pipeline.Pipeline([('a', 'marker')])"  # whose text comes out if it is printed or listed
LIGHTGBM = "lightgbm.LGBMRegressor()"
BOOSTED = f"sklearn.pipeline.make_pipeline({SCALER}, {LIGHTGBM})"
TRANSFORMED = f"sklearn.pipeline.make_pipeline(sklearn.preprocessing.FunctionTransformer(helpers.f), {RIDGE})"


@pytest.fixture(autouse=True)
def helpers(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    Path("helpers.py").write_text(HELPERS)
    Path("stranger.py").write_text("open('imported', 'w')")
    yield importlib.import_module("helpers")
    for module in ("helpers", "stranger"):
        sys.modules.pop(module, None)


def markers():
    return {path.name for path in Path().iterdir() if path.suffix not in (".py", ".npz")}


def edited_header(change, agent=None):
    if agent is None:
        agent = agents.make("greedy", dim=3, reward_model="sklearn.svm.SVR")
        play(agent, *random_rounds(12, 2, 3))
    agent.save("agent.npz")
    with np.load("agent.npz") as file:
        arrays, header = dict(file), json.loads(file["header"].item())
    change(header)
    np.savez("agent.npz", **arrays | {"header": json.dumps(header)})
    return "agent.npz"


def file_with(text):
    return edited_header(lambda header: header["settings"].update(reward_model=text))


CALLS = [
    "helpers.f(1)",
    "sklearn.linear_model.Ridge(alpha=helpers.f(1))",
    "sklearn.linear_model.Ridge(alpha=sklearn.metrics.pairwise_distances([[1.0]], metric=helpers.f))",
    "sklearn.linear_model.Ridge(alpha=sklearn.metrics.make_scorer(helpers.f))",
    "sklearn.linear_model.Ridge(alpha=numpy.array([helpers.f(1)]))",
    "sklearn.linear_model.Ridge(alpha=float(helpers.f(1)))",
    "sklearn.linear_model.Ridge(alpha=[x for x in helpers.f([1])])",
    "sklearn.linear_model.Ridge(**{'alpha': helpers.f(1)})",
    "sklearn.linear_model.Ridge(alpha=helpers.f(1).real)",
    "'stranger.Model()'",
    "stranger.Model()",
    "os.mkdir('marker')",
    "open('marker', 'w')",
    "pathlib.Path('marker').touch()",
    "numpy.save('marker', 1)",
    "sklearn.datasets.dump_svmlight_file([[1]], [1], 'marker')",
    "sklearn.preprocessing.FunctionTransformer(os.mkdir)",
    "sklearn.utils.Bunch(fit=1, predict=1, __sklearn_tags__=helpers.f)",
    "sklearn.linear_model.Ridge(alpha=numpy.array(sklearn.utils.Bunch(__array__=helpers.f)))",
    "sklearn.linear_model.Ridge(alpha=numpy.float64(helpers.Mean()))",
    "helpers.Eager(helpers.f)",
    "helpers.Eager(get_params=helpers.f)",
    "numpy.array(['marker'])",
]
PATHS = [
    f"sklearn.pipeline.Pipeline([('a', {SCALER}), ('b', {RIDGE})], memory='marker')",
    f"sklearn.pipeline.make_pipeline(sklearn.cluster.FeatureAgglomeration(memory='marker'), {RIDGE})",
    f"sklearn.pipeline.make_pipeline({RIDGE}, memory='marker')",
    f"sklearn.pipeline.make_pipeline({RIDGE}, **{{'memory': 'marker'}})",
    f"{SEARCH}({PIPELINE}, {{'memory': ['marker']}})",
    f"{SEARCH}({PIPELINE}, {{'memory': ['drop']}})",
    f"{SEARCH}({PIPELINE}, {{'memory': [b'marker']}})",
    f"{SEARCH}({PIPELINE}, {{'memory': [str(1)]}})",
    f"{SEARCH}({PIPELINE}, {{'memory': numpy.array(['marker'])}})",
    f"{SEARCH}({PIPELINE}, {{'memory': numpy.array([1], str)}})",
    f"{SEARCH}({PIPELINE}, [{{}}, {{'memory': ('marker',)}}])",
    f"{SEARCH}(sklearn.ensemble.BaggingRegressor({PIPELINE}), {{'estimator__memory': ['marker']}})",
    f"{SEARCH}({SEARCH}({PIPELINE}, {{}}), {{'param_grid': [{{'memory': ['marker']}}]}})",
    PIPELINE.replace(SCALER, "sklearn.feature_extraction.text.CountVectorizer(input='filename')"),
    "lightgbm.LGBMRegressor(forcedsplits_filename='marker')",
    "lightgbm.LGBMRegressor(forcedsplits_filename=3)",
    "lightgbm.LGBMRegressor(objective='regression forcedsplits_filename=marker')",
    f"{SEARCH}(lightgbm.LGBMRegressor(), {{'forcedsplits_filename': [3]}})",
    f"{SEARCH}(lightgbm.LGBMRegressor(), {{'forcedsplits_filename=marker a__max_depth': [3]}})",
    "catboost.CatBoostRegressor(iterations=1, train_dir='marker')",
    "catboost.CatBoostRegressor(iterations=1, allow_writing_files=True)",
    f"{SEARCH}({PIPELINE}, {{'memory': numpy.array({NAMED})}})",
    f"{SEARCH}({PIPELINE}, {{'memory': [{NAMED}]}})",
    f"sklearn.pipeline.make_pipeline({RIDGE}, memory={NAMED})",
    f"lightgbm.LGBMRegressor(monotone_constraints=[{NAMED}])",
    f"lightgbm.LGBMRegressor(metric=[{NAMED}])",
    "lightgbm.LGBMRegressor(metric=[{' forcedbins_filename=marker ': 1}])",
    f"{SEARCH}(lightgbm.LGBMRegressor(), {{'metric': [[{NAMED}]]}})",
    f"{SEARCH}({BOOSTED}, {{'lgbmregressor__forcedbins_filename': ['drop']}})",
    f"{SEARCH}({SEARCH}({BOOSTED}, {{'forcedbins_filename': ['drop']}}), {{'estimator': [{LIGHTGBM}]}})",
    f"{SEARCH}({SEARCH}({BOOSTED}, {{}}), {{'param_grid': [{{'forcedbins_filename': [3]}}]}})",
    "helpers.Mean(log='marker')",
    "helpers.Mean('plain', 'marker')",
    "helpers.Mean(kind='../marker')",
]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("text", CALLS + PATHS)
def test_an_edited_text_is_refused_and_runs_nothing(text):
    with pytest.raises(ValueError, match="reward model"):
        agents.load(file_with(text))
    assert not markers()


@pytest.mark.parametrize("part", ["layout", "settings"])
def test_no_other_part_of_the_header_is_read_as_a_typed_text(part):
    def change(header):
        del header["settings"]["reward_model"]
        header[part]["reward_model"] = "stranger.Model()"

    with pytest.raises(ValueError, match=r"damaged|stranger"):
        agents.load(edited_header(change))
    assert not markers()


def test_vowpal_wabbits_model_cannot_name_a_path():
    agents.make("vowpal_wabbit", dim=2).save("agent.npz")
    with np.load("agent.npz") as file:
        arrays = dict(file)
    content = arrays["state.library.0"].tobytes().replace(b"--csoaa_rank", b"-p marker   ")
    np.savez("agent.npz", **arrays | {"state.library.0": np.frombuffer(content, np.uint8)})
    with pytest.raises(ValueError, match="'-p', which is no flag that we write"):
        agents.load("agent.npz")
    assert not markers()


def test_a_users_function_is_announced_once_and_runs_only_later():
    with pytest.warns(UserWarning, match=r"will run helpers\.f.*trusted=\['helpers.f'\]") as caught:
        agent = agents.load(file_with(TRANSFORMED))
        assert not markers()
        agent.estimate(np.eye(3))
    assert (len(caught), markers()) == (1, {"called"})


def test_the_warning_comes_before_a_users_class_is_built():
    with warnings.catch_warnings(action="error"), pytest.raises(UserWarning, match=r"helpers\.Mean"):
        agents.load(file_with("helpers.Mean(kind='robust')"))
    assert not markers()


@pytest.mark.filterwarnings("error")
def test_trusted_names_are_imported_and_silent_and_others_are_refused(helpers):
    both = file_with(
        "sklearn.pipeline.make_pipeline(sklearn.preprocessing.FunctionTransformer(helpers.f), helpers.Mean())"
    )
    for trusted in ([], ["helpers.Mean"], "helpers.f", ["stranger.Model"]):
        with pytest.raises(ValueError, match=r"would run helpers.*trusted=\['helpers.f', 'helpers.Mean'\]"):
            agents.load(both, trusted=trusted)
    assert not markers()
    assert agents.load(both, trusted=[helpers.f, helpers.Mean]).updates == 12
    del sys.modules["helpers"]
    assert agents.load(both, trusted=["helpers.f", "helpers.Mean"]).updates == 12
    with pytest.raises(ValueError, match="each with its module"):
        agents.load(both, trusted=True)


def test_a_trusted_class_gets_any_argument():
    agents.load(file_with("helpers.Mean(log='mine')"), trusted=["helpers.Mean"]).estimate(np.eye(3))
    assert "mine" in markers()


def test_saving_says_that_a_file_will_need_trust(helpers):
    with pytest.warns(UserWarning, match=r"will open only with trusted=\['helpers.Mean'\]") as caught:
        agents.make("greedy", dim=3, reward_model=helpers.Mean(log="mine")).save("agent.npz")
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("__main__.main_model.Mine()", "move it into a module"),
        ("stranger.A(other.B())", r"trusted=\['stranger.A', 'other.B'\]"),
        ("catboost.CatBoostRegressor(depth=2, max_depth=3)", "Cannot build.*only one of"),
    ],
)
def test_a_refusal_says_what_to_do(text, words):
    with pytest.raises(ValueError, match=words):
        agents.load(file_with(text)).estimate(np.eye(3))


def test_every_part_that_scikit_learn_takes_is_allowed():
    taking = {
        name
        for _, kind in all_estimators()
        for name, rules in getattr(kind, "_parameter_constraints", {}).items()
        if any(type(rule).__name__ == "HasMethods" for rule in rules)
    }
    assert taking - PART_PARAMETERS == {"memory", "vocabulary"}


def test_a_users_agent_needs_the_same_trust(helpers):
    hcsa_gym.Policy.fit(helpers.Rule, drinks_log(20), **COLUMNS).save("policy.npz")
    with pytest.raises(ValueError, match=r"would run helpers\.Rule"):
        hcsa_gym.Policy.load("policy.npz", trusted=[])
    with pytest.raises(ValueError, match=r"would run helpers\.Rule"):
        hcsa_gym.evaluate(drinks_log(seed=1), "policy.npz", trusted=[], **COLUMNS)
    with pytest.warns(UserWarning, match=r"will run helpers\.Rule"):
        hcsa_gym.Policy.load("policy.npz")


def test_the_command_that_fit_prints_works_in_a_new_process(tmp_path):
    drinks_log(20).to_csv("ROWS.csv", index=False)
    flags = [word for role, column in COLUMNS.items() for word in (f"--{role}", column)]
    printed = cli(
        "fit", "ROWS.csv", "--agent", "square_cb:reward_model=helpers.Mean", *flags, cwd=tmp_path
    ).stdout
    _, *words = shlex.split(printed.splitlines()[-1])
    assert words[-2:] == ["--trust", "helpers.Mean"]
    assert "helpers" not in sys.modules
    assert cli(*words, cwd=tmp_path).stderr == ""


def test_every_word_that_scikit_learn_offers_is_allowed():
    """If this fails after an upgrade, list the new parameter, once you know that it can be no path."""
    for_text = {"analyzer", "decode_error", "input", "input_type", "stop_words", "strip_accents"}
    worded = {
        name
        for _, kind in all_estimators()
        for name, rules in getattr(kind, "_parameter_constraints", {}).items()
        if any(type(getattr(rule, "constraint", rule)).__name__ == "StrOptions" for rule in rules)
    }
    worded |= {
        f"{one.name}_bounds"
        for kind in (kernels.RationalQuadratic, kernels.ExpSineSquared, kernels.DotProduct)
        for one in kind().hyperparameters
    }
    assert len(worded) > 50
    assert worded - for_text <= WORD_PARAMETERS


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "text",
    [
        f"{SEARCH}(sklearn.svm.SVR(), {{'kernel': ['rbf', 'poly']}}, scoring={{'a': 'r2'}}, refit='a')",
        f"{SEARCH}({PIPELINE}, {{'standardscaler': ['passthrough'], 'ridge__solver': ['svd']}})",
        f"sklearn.pipeline.Pipeline([('a step', 'passthrough'), ('the/last', {RIDGE})])",
        "sklearn.gaussian_process.GaussianProcessRegressor(sklearn.gaussian_process.kernels.RBF(1, 'fixed'))",
        f"{SEARCH}(lightgbm.LGBMRegressor(objective='quantile', alpha=0.9), {{'num_leaves': [3, 7]}})",
        "catboost.CatBoostRegressor(loss_function='Quantile:alpha=0.9', iterations=2)",
        "catboost.CatBoostRegressor(allow_writing_files=False, used_ram_limit='1gb', custom_metric=['MAE'])",
        "lightgbm.LGBMRegressor(metric='l1,l2', monotone_constraints=[1, 0, -1], reg_sqrt=True)",
        f"{SEARCH}({BOOSTED}, {{'standardscaler': ['passthrough'], 'lgbmregressor': [{RIDGE}, {LIGHTGBM}]}})",
        f"{SEARCH}({PIPELINE}, {{'ridge': [sklearn.svm.SVR(kernel='poly')]}}, pre_dispatch='3*n_jobs')",
        PIPELINE.replace(
            SCALER, f"sklearn.feature_selection.SelectFromModel({RIDGE}, threshold='1.25*mean')"
        ),
        PIPELINE.replace(
            SCALER, f"sklearn.pipeline.FeatureUnion([('a-b', {SCALER})], transformer_weights={{'a-b': 2}})"
        ),
        f"sklearn.ensemble.StackingRegressor([('a', {LIGHTGBM})], cv=sklearn.model_selection.KFold(2))",
    ],
)
def test_ordinary_models_open_in_silence_and_need_no_trust(text):
    agents.make("greedy", dim=3, reward_model=text).save("agent.npz")
    agents.load("agent.npz", trusted=[])


def test_a_network_under_a_rule_opens_on_the_cpu():
    agent = agents.make("square_cb", dim=3, seed=0, reward_model="network(hidden=4)")
    play(agent, *random_rounds(5, 2, 3))
    path = edited_header(
        lambda header: header["settings"].update(reward_model="network(hidden=4, device='cuda')"), agent
    )
    for device in (None, "cpu"):
        assert (
            agents.load(path, device=device).estimate(np.eye(3)).tolist()
            == agent.estimate(np.eye(3)).tolist()
        )
    assert agents.load(io.BytesIO(Path(path).read_bytes())).updates == 5
