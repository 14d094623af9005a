"""``add_arms``: nothing learned is lost, and the new arm gets its turn."""

import numpy as np
import pandas as pd
import pytest

import agents
from hcsa_gym import Policy
from log_files import TRIPS, trips_log
from released import programs
from support import ANY_ARMS, ROOT

LOG = trips_log(150)
ROWS = pd.DataFrame({"licensed": ["yes", "no"]})
UNIFORM = {"action": "arm", "propensity": "uniform"}
SMALL = {name: ":hidden=8:steps=1" for name in ANY_ARMS if name.startswith("neural")}
VARIANTS = [
    *(name + SMALL.get(name, "") for name in ANY_ARMS if name != "hcsa_ts_literal"),
    "lin_ucb:features=rbf",
    "lin_ucb:discount=0.99",
    "lin_ucb:reward_model=forest",
    "greedy:reward_model=sklearn.linear_model.Ridge",
    "lmc_ts:feel_good=0.1",
]


def beliefs(policy):
    if "VowpalWabbit" in repr(policy):
        return policy.probabilities(ROWS, available=["bike", "bus", "car"])[:, :3]
    return policy.estimate(ROWS).to_numpy()[:, :3]


@pytest.mark.parametrize("agent", VARIANTS)
def test_every_agent_keeps_what_it_knew_and_goes_on(agent, tmp_path):
    has_offers = VARIANTS.index(agent) % 2 or agent == "coverage_ucb"
    log = LOG if has_offers else LOG.drop(columns=["offered", "p"])
    policy = Policy.fit(agent, log[:50], **TRIPS if has_offers else {"action": "offer", "reward": "took"})
    known = beliefs(policy)
    policy.add_arms(["tram", "ferry"])
    assert (policy.arm_names, policy.agent.updates) == (["bike", "bus", "car", "tram", "ferry"], 50)
    np.testing.assert_allclose(beliefs(policy), known, rtol=1e-5, atol=1e-7)
    policy.update(ROWS.iloc[[0, 1] * 10], ["tram"] * 20, np.ones(20))
    policy.save(tmp_path / "policy.npz")
    loaded = Policy.load(tmp_path / "policy.npz")
    assert loaded.choose(ROWS).tolist() == policy.choose(ROWS).tolist()
    assert loaded.choose(ROWS, available=["ferry"]).tolist() == ["ferry"] * 2


@pytest.mark.parametrize("agent", ["auto", "lin_ucb", "lin_ts", "epsilon_greedy", "coverage_ucb", "hcsa_ts"])
def test_a_new_arm_is_tried_and_then_chosen(agent):
    policy, rng = Policy.fit(agent, trips_log(600), **TRIPS), np.random.default_rng(0)
    with pytest.raises(ValueError, match="'tram', which is not an arm"):
        policy.update(ROWS[:1], ["tram"], [1])
    policy.add_arms("tram")
    rates, row = {"bike": 0.5, "bus": 0.2, "car": 0.7, "tram": 1.0}, {"licensed": "yes"}
    for _ in range(400):
        arm = policy.decide(row, floor=0.03 * (agent == "hcsa_ts")).arm
        policy.update(row, arm, rng.random() < rates[arm])
    assert policy.rank(row, k=1) == ["tram"]


def test_a_ridge_takes_the_best_arms_estimate_as_the_new_ones_prior():
    policy = Policy.fit(
        "lin_ucb", pd.DataFrame({"arm": ["a", "b"] * 3, "y": [4, 2] * 3}), **UNIFORM, reward="y"
    )
    policy.add_arms(["new"])
    assert policy.estimate({}).to_numpy().tolist() == [pytest.approx([12 / 4, 6 / 4, 3])]
    policy.update({}, "new", 7)
    assert policy.estimate({}).new.item() == pytest.approx((3 + 7) / 2)
    assert policy.agent.uncertainty([1])[2] == pytest.approx(0.5**0.5)


@pytest.mark.parametrize(
    "agent", ["lin_ucb", "lin_ts", "square_cb", "hcsa_ts", "coverage_ucb", "lin_ucb:discount=0.999"]
)
@pytest.mark.parametrize(
    ("role", "outcomes"),
    [("reward", {"a": 4, "b": 3, "new": 4.5}), ("cost", {"a": 200, "b": 300, "new": 150})],
)
def test_a_new_arm_is_tried_whatever_the_level_of_the_outcomes(agent, role, outcomes):
    log = pd.DataFrame({"arm": ["a", "b"] * 30}).assign(y=lambda frame: frame.arm.map(outcomes))
    policy = Policy.fit(agent, log, **UNIFORM, **{role: "y"}, shuffle=False)
    policy.add_arms(["new"])
    assert policy.rank({}) == ["a", "new", "b"]
    for _ in range(30):
        arm = policy.decide({}).arm
        policy.update({}, arm, outcomes[arm])
    assert policy.rank({})[0] == "new"


def test_new_names_are_checked_against_each_other_in_one_pass(monkeypatch):
    policy, looked_up = Policy.fit("lin_ucb", LOG, **TRIPS), []
    monkeypatch.setattr("hcsa_gym.data.spelling.unguarded", lambda text: looked_up.append(text) or text)
    policy.add_arms([f"arm {n}" for n in range(300)])
    assert len(looked_up) < 3 * 300
    with pytest.raises(ValueError, match=r"'1\.0' is an arm already, or is given twice"):
        policy.add_arms([1, "1.0"])


@pytest.mark.parametrize(
    "path", sorted((ROOT / "tests/data/release-2/policies").iterdir()), ids=lambda path: path.stem
)
def test_a_released_policy_takes_a_new_arm(path):
    policy = Policy.load(path)
    arms, known = list(policy.arm_names), policy.choose(programs.NEW_ROWS, explore=False).tolist()
    policy.add_arms(["new"])
    assert policy.choose(programs.NEW_ROWS, available=arms, explore=False).tolist() == known
    policy.update(programs.NEW_ROWS, ["new"] * len(known), np.ones(len(known)))


class Counting(agents.Greedy):
    def setup(self):
        super().setup()
        self.counts = np.ones((1, self.model.blocks))

    def learn(self, contexts, arms, rewards, mask):
        self.counts[0, arms] += 1


class Opaque(agents.Greedy):
    def learn(self, contexts, arms, rewards, mask):
        self._seen = {*getattr(self, "_seen", ()), int(arms[0])}


def test_a_users_arrays_grow_and_other_state_is_not_dropped():
    policy = Policy.fit(Counting, LOG, **TRIPS)
    policy.add_arms(["tram"])
    assert policy.agent.counts.tolist() == [[*(LOG.offer.value_counts().sort_index() + 1), 1]]
    for agent, message in ((Opaque, "_seen is not held in numbers"), ("hcsa_ts_literal", "hcsa_ts has")):
        policy = Policy.fit(agent, LOG[:20], **TRIPS)
        with pytest.raises(ValueError, match=f"cannot take more arms.*{message}"):
            policy.add_arms(["tram"])
        assert len(policy.arm_names) == 3
