"""What each release offers still works. Additions pass; a removal or a change fails.

Each release wrote its own description. Never write those again.
"""

import json

import gymnasium as gym
import numpy as np
import pytest

import agents
import hcsa_gym
from hcsa_gym.sb3.trainers import TRAINERS
from released import offer
from support import ROOT, cli

FIRST = json.loads((ROOT / "tests/data/interface-v1.json").read_text())
SECOND = json.loads((ROOT / "tests/data/release-2/interface.json").read_text())
THIRD = json.loads((ROOT / "tests/data/release-3/interface.json").read_text())
each_release = pytest.mark.parametrize("release", [FIRST, SECOND, THIRD], ids=["first", "second", "third"])


def accepts_old_calls(old, new):
    """Each parameter keeps its name, place and default, and a new one is optional."""
    by_name = {p["name"]: p for p in new}
    for place, p in enumerate(old):
        if p["kind"].startswith("VAR"):
            kept = any(other["kind"] == p["kind"] for other in new)
        else:
            now = by_name.pop(p["name"], None)
            kept = now is not None and p["default"] in (None, now["default"])
            if kept and p["kind"] == "POSITIONAL_OR_KEYWORD":
                kept = new.index(now) == place and now["kind"] == p["kind"]
        if not kept:
            return False
    return all(p["default"] is not None or p["kind"].startswith("VAR") for p in by_name.values())


@pytest.mark.parametrize(
    ("function", "accepted"),
    [
        (lambda a, b=1, c=2, *, d=3, e=4: 0, True),
        (lambda a=0, b=1, d=3: 0, True),
        (lambda a, *, d=3: 0, False),
        (lambda a, c=2, b=1, *, d=3: 0, False),
        (lambda a, *, b=1, d=3: 0, False),
        (lambda a, b=2, *, d=3: 0, False),
        (lambda a, b=1, *, d=3, e: 0, False),
    ],
)
def test_the_check_allows_additions_and_nothing_else(function, accepted):
    old = offer.parameters(lambda a, b=1, *, d=3: 0)
    assert accepts_old_calls(old, offer.parameters(function)) == accepted


@each_release
def test_names_and_their_arguments(release):
    for path, old in release["names"].items():
        found = offer.find(path)
        assert old is None or accepts_old_calls(old, offer.parameters(found)), path


@each_release
def test_commands_and_flags(release):
    for command, old in release["commands"].items():
        assert_keeps_flags(old, offer.commands()[command])


def assert_keeps_flags(old, new):
    for flag in old:
        assert any(
            set(flag["flags"]) <= set(now["flags"])
            and bool(flag["flags"]) == bool(now["flags"])
            and flag["repeats"] <= now["repeats"]
            and flag["takes_value"] == now["takes_value"]
            and flag["default"] in ("required", now["default"])
            for now in new
        ), flag
    required = [flag["flags"] for flag in old if flag["default"] == "required"]
    assert all(now["flags"] in required for now in new if now["default"] == "required")


@each_release
def test_settings_and_their_defaults(release):
    for name, old in release["agents"].items():
        assert old.items() <= offer.defaults(type(agents.make(name, dim=2))).items()
    for name, old in release["trainers"].items():
        assert old.items() <= offer.defaults(TRAINERS[name]).items()
    for env_id, old in release["envs"].items():
        assert old.items() <= offer.defaults(offer.find(gym.spec(env_id).kwargs["problem"])).items()


@pytest.mark.parametrize(
    "old", FIRST["rounds"] + SECOND["rounds"] + THIRD["rounds"], ids=lambda old: old["id"]
)
def test_a_seed_gives_the_same_rounds(old):
    new = offer.rounds(old["id"], old["settings"])
    assert new["space"] == old["space"]
    assert set(old["info"]) <= set(new["info"])
    np.testing.assert_allclose(new["numbers"], old["numbers"], rtol=1e-9, atol=1e-11)


def test_columns_files_and_tensorboard_tags(tmp_path):
    stored = hcsa_gym.load_results(ROOT / "tests/data/suite-v1")
    (tmp_path / "small.toml").write_text(
        json.loads((stored.path / "experiment.json").read_text())["file_text"]
    )
    cli("run", "small.toml", "--out", "out", cwd=tmp_path)
    results = hcsa_gym.load_results(tmp_path / "out")
    new = offer.outputs(results)
    for what, old in FIRST["outputs"].items():
        assert set(old) <= set(new[what]), what
    np.testing.assert_allclose(results.summary().regret_mean, stored.summary().regret_mean, rtol=1e-9)


def test_a_users_subclasses_keep_everyday_names_to_themselves(tmp_path):
    """New members of our base classes must not take names that users' classes may have."""
    words = (
        "name settings layout shape state cost seeds learners best draw bound stream prepare per_arm reacts"
    )
    members = dict.fromkeys(f"{words} identity given declared restore array settle batched".split(), 3)

    class Mine(agents.RidgeAgent):
        def setup(self):
            super().setup()
            vars(self).update(members)

        def scores(self, contexts, mask):
            return self.model.means(contexts)

    class Plain(hcsa_gym.LinearProblem):
        def contexts(self, rng, rounds):
            return 5 * rng.normal(size=(len(rounds), self.n_arms, self.dim))

    crowded = hcsa_gym.compare(type("Crowded", (Plain,), members), [Mine], seeds=2, horizon=30)
    plain = hcsa_gym.compare(Plain, ["greedy"], seeds=2, horizon=30)
    assert crowded.summary().regret_mean[0] == plain.summary().regret_mean[0]
    agents.check_agent(Mine)
