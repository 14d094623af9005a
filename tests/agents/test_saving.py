import copy
import json
import re

import numpy as np
import pytest

import agents
from agents._core.saving import FORMAT_VERSION
from agents.common import AGENTS
from agents.models.linear import LinearModel
from support import ANY_ARMS, ANY_ARMS_AT_HAND, ROOT, play, python, random_rounds, within_bounds


@pytest.fixture
def saved(tmp_path):
    agent = agents.make("lin_ts", dim=3, seed=0)
    play(agent, *random_rounds(20, 4, 3))
    agent.save(tmp_path / "agent.npz")
    return tmp_path / "agent.npz"


def rewrite(path, change):
    with np.load(path) as archive:
        arrays = dict(archive)
    change(arrays)
    np.savez(path, **arrays)


@pytest.mark.parametrize("damage", [lambda raw: b"", lambda raw: raw[: len(raw) // 2], lambda raw: b"text"])
def test_a_damaged_file_is_named(saved, damage):
    saved.write_bytes(damage(saved.read_bytes()))
    with pytest.raises(ValueError, match=r"agent\.npz is damaged"):
        agents.load(saved)


@pytest.mark.parametrize(
    "change",
    [
        lambda arrays: arrays.pop("state.model.root"),
        lambda arrays: arrays["state.model.coef"].fill(np.nan),
        lambda arrays: arrays.update({"state.model.root": np.zeros((1, 1, 2, 2))}),
        lambda arrays: arrays.update({"state.updates": np.array([{}], dtype=object)}),
    ],
)
def test_wrong_arrays_are_refused(saved, change):
    rewrite(saved, change)
    with pytest.raises(ValueError, match="damaged"):
        agents.load(saved)


def test_a_later_format_asks_for_an_upgrade(saved):
    rewrite(saved, lambda arrays: arrays.update(header=json.dumps({"format_version": 99, "agent": "lin_ts"})))
    with pytest.raises(ValueError, match=r"version 99.*Upgrade"):
        agents.load(saved)


def test_a_failed_save_keeps_the_earlier_file(saved, monkeypatch):
    def disk_full(_):
        raise OSError(28, "No space left on device")

    before = saved.read_bytes()
    monkeypatch.setattr("os.fsync", disk_full)
    with pytest.raises(OSError, match="No space"):
        agents.make("greedy", dim=2).save(saved)
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]


GOING_ON = """
import json, pathlib, agents, numpy as np
played = {}
for folder in pathlib.Path().iterdir():
    agent, arms = agents.load(folder / "agent.npz"), played.setdefault(folder.name, [])
    for contexts, rewards in zip(*np.load(folder / "rest.npz").values()):
        arms.append(agent.act(contexts))
        agent.update(contexts, arms[-1], rewards[arms[-1]])
print(json.dumps(played))
"""


@pytest.mark.slow
def test_every_saved_agent_goes_on_in_a_new_process(tmp_path):
    cases = [(name, {}) for name in ANY_ARMS_AT_HAND]
    cases += [(name, {"features": "rbf"}) for name in ("lin_ts", "hcsa_ts", "logistic_ucb")]
    cases += [(name, {"hidden": 8, "steps": 2}) for name in ("neural_linear", "neural_ucb", "neural_ts")]
    cases += [("lmc_ts", {"reward_model": "network", "hidden": 8, "feel_good": 0.01, "steps": 1})]
    cases += [("square_cb", {"reward_model": "sklearn.tree.ExtraTreeRegressor"})]
    (contexts, rewards), expected = random_rounds(700, 4, 3), {}
    for index, (name, settings) in enumerate(cases):
        folder = tmp_path / f"{index}-{name}"
        agent = agents.make(name, seed=0, dim=3, n_arms=4, horizon=700, **settings)
        play(agent, contexts[:400], rewards[:400])
        twin = copy.deepcopy(agent)  # so that saving cannot have changed what is expected
        agent.save(folder / "agent.npz")
        np.savez(folder / "rest.npz", contexts[400:], within_bounds(agent, rewards[400:]))
        expected[folder.name] = play(twin, contexts[400:], rewards[400:])
    assert json.loads(python(GOING_ON, cwd=tmp_path)) == expected


def names_by_agent():
    found = {}
    for name, features in [*((name, "plain") for name in AGENTS), ("lin_ts", "rbf")]:
        needs = {} if name in ANY_ARMS else {"n_arms": 3}
        arrays = agents.make(name, dim=2, horizon=4, features=features, **needs).saved_arrays()
        found[f"{name} {features}"] = sorted({re.sub(r"\.\d+\.", ".N.", key) for key in arrays})
    found["regressor"] = sorted(agents.make("greedy", dim=2, reward_model="sklearn.svm.SVR").saved_arrays())
    found["forest"] = sorted(agents.make("greedy", dim=2, reward_model="forest").saved_arrays())
    return {case: " ".join(names) for case, names in found.items()}


def test_the_names_in_a_file_change_only_with_its_format():
    """If this fails, keep the name in ``names_in_file``, or add a format and a step in migrations.py."""
    pinned = json.loads((ROOT / f"tests/data/names-in-format-{FORMAT_VERSION}.json").read_text())
    assert pinned.items() <= names_by_agent().items()


def test_an_attribute_can_be_renamed_and_the_file_still_opens(saved, monkeypatch):
    expected = agents.load(saved).model.coef
    monkeypatch.setattr(LinearModel, "names_in_file", {"coef": "weights", "root": "root"})
    monkeypatch.setattr(LinearModel, "weights", property(lambda model: model.coef), raising=False)
    assert expected.any()
    np.testing.assert_array_equal(agents.load(saved).model.weights, expected)
