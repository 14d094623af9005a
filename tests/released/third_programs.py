"""Programs written against the third release. It ran them to write tests/data/release-3."""

import gymnasium as gym
import numpy as np
import pandas as pd

import agents
import hcsa_gym
from released.programs import LOG_COLUMNS, NEW_ROWS, small_log
from support import random_rounds, small_candidates

ITEMS = pd.DataFrame(
    {"offer": ["coffee", "tea", "cocoa"], "price": [3.0, 2.0, 4.0], "tags": ["hot|dark", "hot", "sweet|dark"]}
)
CANDIDATE_COLUMNS = {"round": "visit", "chosen": "shown", "reward": "gain", "propensity": "uniform"}


class Shrunk(agents.RewardModel):
    """A user's model: a regression on each feature alone."""

    prior: float = agents.setting(1.0, "rows' worth of belief in 0", above=0)

    provides = ("means", "widths")

    def setup(self):
        self.sums, self.squares = np.zeros((2, self.learners, self.blocks, self.dim))

    def learn(self, contexts, blocks, rewards, weights):
        where = (np.arange(self.learners)[:, None], blocks)
        np.add.at(self.sums, where, contexts * (weights * rewards)[..., None])
        np.add.at(self.squares, where, contexts**2 * weights[..., None])

    def row_means(self, contexts):
        return (self.sums / (self.squares + self.prior)) @ contexts.swapaxes(1, 2)

    def row_widths(self, contexts):
        return np.sqrt((1 / (self.squares + self.prior)) @ contexts.swapaxes(1, 2) ** 2)


class MeanRegressor:
    """A user's regressor, which needs no library."""

    def __init__(self, shift=0.0):
        self.shift = shift

    def fit(self, contexts, rewards):
        self.slopes_ = rewards @ contexts / len(rewards)
        return self

    def predict(self, contexts):
        return contexts @ self.slopes_ + self.shift


def squashed(contexts):
    """A user's function in a pipeline."""
    return contexts / (1 + np.abs(contexts))


def beliefs(agent, game):
    """All that it can say of the game's last round."""
    contexts = random_rounds(200, game["n_arms"], 3, game["per_arm"])[0][-1]
    offered = contexts if game["learners"] is None else np.stack([contexts] * game["learners"])
    said = {}
    for name in ("probabilities", "estimate", "uncertainty"):
        try:
            said[name] = getattr(agent, name)(offered).tolist()
        except NotImplementedError:
            continue
    return said


def cost_log():
    log = small_log()
    return log.assign(ms=30 - 10 * log.click + log.age.fillna(40) / 10).drop(columns="click")


def offers_log():
    log = small_log()
    return log.assign(
        on_offer=np.where(log.index % 3, "coffee|tea", log.offer), p=np.where(log.index % 3, 0.5, 1)
    )


def candidates_log():
    log = small_candidates(120)
    position = log.groupby("visit").cumcount()
    shown = position == log.visit % log.groupby("visit").visit.transform("size")
    return log.assign(shown=1 * shown, name="c" + position.astype(str))


def new_rows(name):
    """Those that the saved policy of that name is asked about."""
    if name.startswith("candidates"):
        return candidates_log().drop(columns=["shown", "gain"]).query("visit < 10")
    return NEW_ROWS.assign(on_offer=["coffee|tea", "tea"] * 6) if name == "offers" else NEW_ROWS


def answers(policy, name):
    """What a policy says, in an order in which it draws only last."""
    rows = new_rows(name)
    first = rows.query("visit == 0") if name.startswith("candidates") else rows.iloc[0].to_dict()
    numbers = {"probabilities": policy.probabilities(rows, floor=0.02).tolist()}
    numbers["estimates"] = policy.estimate(rows).to_numpy().tolist()
    arms = {"ranking": policy.rank(first), "best": policy.choose(rows, explore=False).tolist()}
    decisions, decision = policy.decide_many(rows, floor=0.1), policy.decide(first, floor=0.1)
    numbers["propensities"] = [*decisions.propensity, decision.propensity]
    arms |= {"decisions": decisions.arm.tolist(), "decision": decision.arm}
    return {"numbers": numbers, "arms": arms}


def models_study(folder):
    """On candidates, with reward models and a logged number."""
    settings = {"data": small_candidates(), "round": "visit", "reward": "gain"}
    rivals = ["lasso", "lin_ucb:reward_model=forest(trees=4)", "uniform"]
    return hcsa_gym.compare("CandidatesCB-v0", rivals, settings, 3, folder, checkpoints=8)


def clustered_replay(folder):
    log = small_log().assign(user=np.arange(300) // 3)
    settings = {"data": log, "categorical": "plan", "cluster": "user", **LOG_COLUMNS}
    return hcsa_gym.compare("LogCB-v0", ["lin_ucb", "arm:tea"], settings, 3, folder, checkpoints=8)


def frames(results):
    """Every frame that holds no timing."""
    return {name: getattr(results, name)() for name in ("summary", "comparisons", "per_seed", "curves")}


def evaluations():
    """By name, for each form of log."""
    costs = {"action": "offer", "cost": "ms", "propensity": "p"}
    fixed = ["uniform", "arm:tea"]
    return {
        "differences": hcsa_gym.evaluate(small_log(), fixed, baseline="logged", **LOG_COLUMNS),
        "costs": hcsa_gym.evaluate(cost_log(), fixed, baseline="best_arm", **costs),
        "offers": hcsa_gym.evaluate(offers_log(), "uniform", available="on_offer", **LOG_COLUMNS),
        "items": hcsa_gym.evaluate(small_log(), fixed, items=ITEMS, **LOG_COLUMNS),
        "candidates": hcsa_gym.evaluate(candidates_log(), "lin_ucb", action="name", **CANDIDATE_COLUMNS),
    }


def written_candidates(path):
    env = gym.make("MaskedLinCB-v0", dim=2, n_arms=3, horizon=10)
    hcsa_gym.run(env, agents.make("epsilon_greedy", env, seed=0), seed=0, log=path, log_form="candidates")
    return pd.read_csv(path)
