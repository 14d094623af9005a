"""A run depends on its seed and its code, and on nothing beside it."""

import importlib
import os
import random
import sys
import threading
import time

import distributed
import numpy as np
import pytest
import torch

import agents
import hcsa_gym
from support import Fixed, by_hand, scalars

LIBRARIES = {
    "random": (random.seed, random.random),
    "numpy": (np.random.seed, np.random.random),
    "torch": (torch.manual_seed, lambda: torch.rand(1).item()),
}


class Global(Fixed):
    def __init__(self, env, seed=None, library="torch", seeds_it=True):
        self.library = library
        if seeds_it:
            LIBRARIES[library][0](seed)

    def act(self, contexts):
        return int(3 * LIBRARIES[self.library][1]())


class GlobalScores(agents.RidgeAgent):
    def scores(self, contexts, mask):
        return torch.rand(mask.shape).numpy()


@pytest.mark.parametrize(
    "agent",
    [
        GlobalScores,
        *((Global, {"library": name, "seeds_it": seeds}) for name in LIBRARIES for seeds in (True, False)),
    ],
)
def test_a_seeds_run_does_not_depend_on_its_neighbours(agent):
    def regrets(seeds):
        results = by_hand({"it": agent}, seeds=seeds, horizon=60, jobs=1)
        return results.trace("it").cumulative_regret.tolist()

    importlib.import_module("hcsa_gym.study.api.studies")  # rich draws a number when it is first imported
    before = random.getstate()
    together = regrets([0, 1, 2])
    assert together == regrets([0]) + regrets([1, 2])
    assert together[0] != together[1]
    assert random.getstate() == before


def test_the_dashboard_shows_the_runs_that_were_kept(tmp_path):
    results = by_hand({"it": Global}, horizon=60, jobs=1, out=tmp_path)
    curves = scalars(tmp_path / "tensorboard/it")
    expected = results.trace("it").cumulative_regret.mean(axis=0)
    assert any(
        np.allclose([value for _, value in curve], expected) for curve in curves.values() if len(curve) == 60
    )


def test_the_contract_and_the_chances_know_of_torchs_generator():
    with pytest.raises(AssertionError, match="its own generator"):
        agents.check_agent(Global)
    np.testing.assert_allclose(GlobalScores(dim=2, seed=0).probabilities(np.eye(2)), 0.5, atol=0.02)


SOURCE = """
import types
import {library}

CONFIG, TABLE, SPACE, BUILT = {{"arm": 0}}, [[0]], types.SimpleNamespace(arm=0), []
OFFSET = 0

def set_offset(offset):
    global OFFSET
    OFFSET = offset

class Configured:
    def __init__(self, env, seed=None, unused=0):
        BUILT.append(seed)
    def act(self, contexts):
        return CONFIG["arm"] + TABLE[0][0] + SPACE.arm + OFFSET + {arm}
    def update(self, contexts, arm, reward):
        pass
"""


@pytest.fixture
def write_module(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def write(arm=0, library="math"):
        (tmp_path / "configured.py").write_text(SOURCE.format(arm=arm, library=library))
        sys.modules.pop("configured", None)
        importlib.invalidate_caches()
        return importlib.import_module("configured")

    yield write
    sys.modules.pop("configured", None)


@pytest.mark.parametrize(
    "change",
    [
        lambda module: module.CONFIG.update(arm=2),
        lambda module: module.TABLE[0].insert(0, 2),
        lambda module: setattr(module.SPACE, "arm", 2),
        lambda module: module.set_offset(2),
    ],
    ids=["dict", "list", "object", "setter"],
)
def test_changed_data_of_a_module_makes_a_rerun(write_module, tmp_path, change):
    module = write_module()

    def regret():
        return by_hand([module.Configured], horizon=10, jobs=1, out=tmp_path / "out").summary().regret_mean[0]

    assert (regret(), regret(), module.BUILT) == (0, 0, [0, 1, 2])
    change(module)
    assert regret() == 10


@pytest.mark.parametrize(
    ("agent", "library"), [("configured.Configured", "scikit-learn"), ("vowpal_wabbit", "vowpalwabbit")]
)
def test_another_version_of_a_library_makes_a_rerun(write_module, tmp_path, monkeypatch, agent, library):
    write_module(library="sklearn")
    version = importlib.metadata.version
    for upgraded in (None, None, library):
        monkeypatch.setattr(
            "importlib.metadata.version", lambda name, new=upgraded: "99" if name == new else version(name)
        )
        by_hand([agent], horizon=5, jobs=1, out=tmp_path / "out")
    assert len(list((tmp_path / "out/traces").iterdir())) == 2


def test_adding_to_the_results_of_older_code_gets_a_warning(write_module, tmp_path, recwarn):
    def add(*values):
        by_hand(
            [f"configured.Configured:unused={value}" for value in values],
            horizon=5,
            jobs=1,
            out=tmp_path / "out",
            add=True,
        )

    write_module(arm=0)
    add(0)
    write_module(arm=1)
    for value in (1, 2):
        with pytest.warns(UserWarning, match="code of configured.Configured.*has changed"):
            add(value)
    recwarn.clear()
    add(0, 1, 2)
    add(3)
    assert not recwarn


class Crashing(Fixed):
    def act(self, contexts):
        os._exit(1)


@pytest.mark.slow
def test_an_agent_that_kills_its_worker_is_named_and_the_others_finish(tmp_path):
    with pytest.raises(hcsa_gym.AgentError, match=r"Agent Crashing failed on .*worker died") as caught:
        by_hand([Crashing, (Fixed, {"arm": [1, 2]})], horizon=20, jobs=2, out=tmp_path)
    assert "Agent Fixed" not in str(caught.value)
    assert sorted(hcsa_gym.load_results(tmp_path).summary().regret_mean) == [5, 20]


class Meeting(Fixed):
    """Leaves its worker's name, and waits until six workers have."""

    def __init__(self, env, seed=None, folder=None):
        self.arm, deadline = 0, time.monotonic() + 20
        (folder / str(distributed.get_worker().name)).touch()
        while len(list(folder.iterdir())) < 6 and time.monotonic() < deadline:
            time.sleep(0.05)


@pytest.mark.slow
def test_workers_that_join_late_are_all_used(tmp_path):
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **options) as cluster:

        def join_late():
            while not any(tmp_path.iterdir()):
                time.sleep(0.05)
            cluster.scale(6)

        threading.Thread(target=join_late, daemon=True).start()
        by_hand([(Meeting, {"folder": tmp_path})], seeds=12, horizon=5, scheduler=cluster.scheduler_address)
    assert len(list(tmp_path.iterdir())) == 6
