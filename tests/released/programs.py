"""Programs written against the second release. It ran them to write tests/data/release-2."""

import gymnasium as gym
import numpy as np
import pandas as pd

import agents
import hcsa_gym
from support import random_rounds, scalars, within_bounds

LOG_COLUMNS = {"action": "offer", "reward": "click", "propensity": "p"}
NEW_ROWS = pd.DataFrame(
    {
        "city": ["Lima", "Oslo", "Lima", "Oslo"] * 3,
        "age": [20.5, 31.0, 64.0, 77.0] * 3,
        "plan": ["01", "02", "02", "01"] * 3,
    }
)


class Counting(agents.RidgeAgent):
    """A user's agent with state of its own."""

    alpha: float = agents.setting(1.0, "weight of the width", at_least=0)

    def setup(self):
        super().setup()
        self.total, self.recent = 0.0, np.zeros(self.blueprint.learners)

    def learn(self, contexts, arms, rewards, mask):
        self.model.update(contexts, arms, rewards)
        self.total += 1
        self.recent[:] = rewards

    def scores(self, contexts, mask):
        means, widths = self.model.predict(contexts)
        jitter = 0.01 * self.random.normal(mask.shape[1]) * self.random.uniform(1)
        return self.model.means(contexts) + means + self.alpha * widths * (self.recent[:, None] ** 2) + jitter


def play_rounds(agent, game, rounds):
    """A game has n_arms, per_arm, and learners, which is None for an agent that is no batch."""
    contexts, rewards = random_rounds(200, game["n_arms"], 3, game["per_arm"])
    rewards, arms = within_bounds(agent, rewards), []
    for t in rounds:
        offered = contexts[t] if game["learners"] is None else np.stack([contexts[t]] * game["learners"])
        chosen = agent.act(offered)
        agent.update(offered, chosen, rewards[t, chosen])
        arms.append(np.asarray(chosen).tolist())
    return arms


def beliefs(agent, game):
    """All that it can say of the game's last round."""
    contexts = random_rounds(200, game["n_arms"], 3, game["per_arm"])[0][-1]
    offered = contexts if game["learners"] is None else np.stack([contexts] * game["learners"])
    methods = ["probabilities"]
    if type(agent).__name__ != "VowpalWabbit":
        methods += ["estimate", "uncertainty"]
    return {name: getattr(agent, name)(offered).tolist() for name in methods}


def small_log(rows=300):
    rng = np.random.default_rng(5)
    log = pd.DataFrame(
        {
            "city": rng.choice(["Lima", "Oslo"], rows),
            "age": rng.integers(18, 80, rows).astype(float),
            "plan": rng.choice(["01", "02"], rows),
            "offer": rng.choice(["coffee", "tea"], rows),
            "p": 0.5,
        }
    )
    suits = (log.city == "Oslo") == (log.offer == "tea")
    log["click"] = 1 * (rng.random(rows) < np.where(suits, 0.7, 0.2))
    log.loc[3, "age"] = log.loc[5, "city"] = np.nan
    return log


def sweep(folder):
    """Tuned, labelled, over a grid of envs, and added to."""
    common = {"env_grid": {"dim": [2, 4]}, "horizon": 40, "seeds": 3, "checkpoints": 8, "out": folder}
    hcsa_gym.compare("ClickCB-v0", {"UCB": "lin_ucb:alpha=0,1", "Ours": "coverage_ucb"}, tune=True, **common)
    return hcsa_gym.compare("ClickCB-v0", ["epsilon_greedy"], add=True, **common)


def replay(folder):
    settings = {"data": small_log(), "categorical": "plan", **LOG_COLUMNS}
    return hcsa_gym.compare("LogCB-v0", ["lin_ts:scale=0.3", "uniform"], settings, 3, folder, checkpoints=8)


def evaluation():
    policies = ["uniform", "arm:tea", "lin_ucb"]
    return hcsa_gym.evaluate(small_log(), policies, categorical="plan", **LOG_COLUMNS)


def written_log(path):
    env = gym.make("PerArmLinCB-v0", dim=2, n_arms=3, horizon=20)
    hcsa_gym.run(env, agents.make("epsilon_greedy", env, seed=0), seed=0, log=path)
    return pd.read_csv(path)


def replayed_steps():
    env = gym.make("LogCB-v0", data=small_log(), categorical="plan", **LOG_COLUMNS)
    contexts, info = env.reset(seed=7)
    keys, steps = set(info), []
    for t in range(30):
        digest = contexts @ np.cos(np.arange(contexts.size))
        contexts, reward, _, _, info = env.step(t % 2)
        keys |= set(info)
        steps.append([digest, reward, float(info["counted"]), float(info["log_row"])])
    return {"horizon": env.unwrapped.horizon, "info": sorted(keys), "steps": steps}


def frames(results):
    """Every frame that holds no timing."""
    names = ["summary", "comparisons", "tuning", "per_seed", "curves"]
    if "dim" in results.summary():
        names.append("exponents")
    return {name: getattr(results, name)() for name in names}


def files_and_tags(results):
    files = [path.relative_to(results.path) for path in sorted(results.path.rglob("*")) if path.is_file()]
    runs = [path.parent for path in files if path.parts[0] == "tensorboard"]
    shown = [path for path in files if path.parts[0] not in ("traces", "tensorboard")]
    return {
        "files": [path.as_posix() for path in shown if not path.name.startswith(".")],
        "tensorboard runs": [run.as_posix() for run in runs],
        "tensorboard tags": sorted({tag for run in runs for tag in scalars(results.path / run)}),
    }


def assert_holds(frame, path):
    """Every released column, with the same values."""
    expected = pd.read_csv(path)
    found = frame[expected.columns].map(lambda cell: np.nan if isinstance(cell, str) and not cell else cell)
    pd.testing.assert_frame_equal(found, expected, check_dtype=False, check_index_type=False, rtol=1e-7)
