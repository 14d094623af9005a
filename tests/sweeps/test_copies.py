"""A copy goes on learning as the original would, and leaves the original as it was."""

import copy
import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor

import joblib
import numpy as np
import pytest

import agents
from hcsa_gym import Policy
from learners import LEARNERS, ROUNDS_BEFORE, agent_goes_on, policy_goes_on
from log_files import COLUMNS, drinks_log
from support import play, random_rounds, state

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def worker():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        yield pool


def outcomes_of_copies(original, goes_on, load, folder, worker):
    original.save(folder / "saved.npz")
    joblib.dump(original, folder / "dumped")
    return {
        "pickle": goes_on(pickle.loads(pickle.dumps(original))),
        "deepcopy": goes_on(copy.deepcopy(original)),
        "save": goes_on(load(folder / "saved.npz")),
        # Read-only arrays, which is how joblib's workers get the large ones.
        "joblib": goes_on(joblib.load(folder / "dumped", mmap_mode="r")),
        "worker": worker.submit(goes_on, original).result(),
    }


@pytest.mark.parametrize("label", LEARNERS)
def test_an_agent(label, tmp_path, worker):
    name, settings = LEARNERS[label]
    agent = agents.make(name, seed=0, dim=3, n_arms=4, **settings)
    play(agent, *(part[:ROUNDS_BEFORE] for part in random_rounds(2 * ROUNDS_BEFORE, 4, 3)))
    before = state(agent)
    outcomes = outcomes_of_copies(agent, agent_goes_on, agents.load, tmp_path, worker)
    assert state(agent) == before
    arms, beliefs = agent_goes_on(agent)
    assert state(agent) != before
    for way, (own_arms, own_beliefs) in outcomes.items():
        assert own_arms == arms, way
        np.testing.assert_allclose(own_beliefs, beliefs, rtol=1e-5, atol=1e-7, err_msg=way)


@pytest.mark.parametrize("label", LEARNERS)
def test_a_policy(label, tmp_path, worker):
    policy = Policy.fit(LEARNERS[label], drinks_log(30), **COLUMNS)
    before = state(policy.agent)
    outcomes = outcomes_of_copies(policy, policy_goes_on, Policy.load, tmp_path, worker)
    assert state(policy.agent) == before
    beliefs = policy_goes_on(policy)
    for way, own_beliefs in outcomes.items():
        np.testing.assert_allclose(own_beliefs, beliefs, rtol=1e-5, atol=1e-7, err_msg=way)


class Helper:
    def __init__(self, agent):
        self.agent, self.coefficients = agent, agent.model.coef


class Helped(agents.Greedy):
    def setup(self):
        super().setup()
        self._helper, self._rule = Helper(self), self.scores

    def __getstate__(self):
        return super().__getstate__() | {"was_copied": True}


def test_a_users_references_and_own_pickling_survive():
    twin = pickle.loads(pickle.dumps(Helped(dim=2)))
    assert twin._helper.agent is twin._rule.__self__ is twin  # noqa: SLF001
    assert twin._helper.coefficients is twin.model.coef  # noqa: SLF001
    assert twin.was_copied
