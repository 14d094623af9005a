"""What several test files share."""

import contextlib
import io
import subprocess
import sys
import warnings
from pathlib import Path
from unittest import mock

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import agents
import hcsa_gym
from agents._core.blueprint import Blueprint
from agents.common import AGENTS, Layout, agent_class
from hcsa_gym.cli import main
from hcsa_gym.envs.registry import env_ids
from hcsa_gym.trace import measures

ROOT = Path(__file__).parents[1]
# A log has no regret, and not every step is a round, so envs/test_replay.py holds it to its own rules.
LIVE_ENVS = [env_id for env_id in env_ids() if env_id != "LogCB-v0"]
# Most tests give new contexts in each round. agents/test_rivals.py has the agents that refuse them.
ANY_ARMS = [name for name in AGENTS if not agent_class(name).needs_fixed_arms]
ANY_ARMS_AT_HAND = [name for name in agents.names() if name in ANY_ARMS]
# Under their defaults, the lassos shrink a dense truth by design.
SMALL_PENALTIES = {"lasso": {"sigma": 0.001}, "dr_lasso": {"penalty": 0.005}}
PROGRAM = str(Path(sys.executable).with_name("hcsa-gym"))


@contextlib.contextmanager
def one_warning(pattern):
    with pytest.warns(UserWarning, match=pattern) as caught:
        yield
    assert len(caught) == 1


def cli(*words, cwd=None, status=0):
    """The command's own ``main``, in this process. An error that it lets through fails the test."""
    out, err, ended = io.StringIO(), io.StringIO(), 0
    with _as_a_new_process(words, cwd), contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        try:
            main()
        except SystemExit as stop:
            ended = stop.code or 0
    if isinstance(ended, str):
        print(ended, file=err)
        ended = 1
    assert ended == status, err.getvalue()
    assert "Traceback" not in err.getvalue()
    return subprocess.CompletedProcess(words, ended, out.getvalue(), err.getvalue())


@contextlib.contextmanager
def _as_a_new_process(words, cwd):
    def show(message, category, file, line, *_):
        sys.stderr.write(warnings.formatwarning(message, category, file, line))

    with pytest.MonkeyPatch.context() as patch, warnings.catch_warnings():
        patch.chdir(cwd or ".")
        patch.setattr(sys, "argv", [PROGRAM, *map(str, words)])
        patch.setattr(sys, "path", list(sys.path))
        patch.setattr(sys, "excepthook", sys.excepthook)
        patch.setattr(warnings, "formatwarning", warnings.formatwarning)
        patch.setattr("hcsa_gym.cli.gc", mock.Mock())
        warnings.showwarning = show
        try:
            yield
        finally:
            for path in Path(cwd).glob("*.py") if cwd else ():
                sys.modules.pop(path.stem, None)


def program(*words, cwd=None, status=0):
    """The installed command, in a process of its own."""
    done = subprocess.run([PROGRAM, *map(str, words)], cwd=cwd, capture_output=True, text=True)
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    return done


def python(code, *words, cwd=None):
    done = subprocess.run(
        [sys.executable, "-c", code, *map(str, words)], cwd=cwd, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def small_frame(rows=60):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {
            "größe": rng.normal(170, 10, rows).round(2),
            "income": rng.integers(500, 90_000, rows),
            "city": rng.choice(["Zürich", "Málaga", "Oslo"], rows),
            "rate": rng.random(rows).round(3),
            "kind": rng.choice(["café", "milk", "tea"], rows),
        }
    )
    frame.loc[3, "rate"] = frame.loc[5, "city"] = np.nan
    return frame


def small_candidates(rounds=60):
    """Of two to four rows each. The rich like dear things, and the others cheap ones."""
    rng = np.random.default_rng(0)
    visit = np.repeat(np.arange(rounds), rng.integers(2, 5, rounds))
    frame = pd.DataFrame({"visit": visit, "income": rng.normal(size=rounds)[visit]})
    frame = frame.assign(price=rng.normal(size=len(frame)), brand=rng.choice(["x", "y"], len(frame)))
    return frame.assign(gain=frame.income * frame.price + 0.3 * (frame.brand == "x"))


def small_ratings(users=30, items=20, seed=0):
    """Four in five of all pairs, from a taste of rank one."""
    rng = np.random.default_rng(seed)
    stars = 3 + np.outer(rng.normal(size=users), rng.normal(size=items)) + rng.normal(0, 0.5, items)
    user, item = np.nonzero(rng.random(stars.shape) < 0.8)
    return pd.DataFrame({"user": user + 1, "item": item + 1, "stars": stars[user, item].round().clip(1, 5)})


def env_settings(env_id, **settings):
    """The least that each env needs."""
    needs = {
        "TableCB-v0": lambda: {"data": small_frame(), "label": "kind"},
        "CandidatesCB-v0": lambda: {"data": small_candidates(), "round": "visit", "reward": "gain"},
        "RatingsCB-v0": lambda: {"data": small_ratings(), "n_arms": 4, "rank": 2},
    }
    return needs.get(env_id, dict)() | settings


def make_env(env_id, **settings):
    return gym.make(env_id, **env_settings(env_id, **settings))


def random_rounds(rounds, n_arms, dim, per_arm=False, seed=0):
    """Contexts, and a reward for every arm."""
    rng = np.random.default_rng(seed)
    contexts = rng.normal(size=(rounds, dim) if per_arm else (rounds, n_arms, dim)) / np.sqrt(dim)
    means = contexts @ rng.normal(size=(dim, n_arms) if per_arm else dim)
    return contexts, means + 0.3 * rng.normal(size=(rounds, n_arms))


def built(model, dim, blocks=1, learners=1):
    """A reward model with no agent."""
    return model.built_for(Blueprint(Layout(dim, blocks, blocks > 1, None), range(learners)))


def state(agent):
    """What it has learned, in a form that can be compared."""
    return {name: (array.shape, array.tobytes()) for name, array in agent.saved_arrays().items()}


def within_bounds(agent, rewards):
    return np.clip(rewards, *getattr(agent, "reward_bounds", (-np.inf, np.inf)))


def play(agent, contexts, rewards, masks=None):
    arms, rewards = [], within_bounds(agent, rewards)
    for t, offered in enumerate(contexts):
        mask = None if masks is None else masks[t]
        arms.append(agent.act(offered, mask))
        agent.update(offered, arms[-1], rewards[t, arms[-1]], mask)
    return arms


def scalars(folder):
    """{tag: [(step, value)]} as TensorBoard's own reader sees a run."""
    events = EventAccumulator(str(folder), size_guidance={"scalars": 0}, purge_orphaned_data=False).Reload()
    return {tag: [(e.step, e.value) for e in events.Scalars(tag)] for tag in events.Tags()["scalars"]}


def assert_same_results(first, second):
    pd.testing.assert_frame_equal(first.summary(), second.summary(), check_exact=True)
    for row in first.summary().itertuples():
        label = ":".join([row.agent, *row.params.split()]).removesuffix(":defaults")
        one, other = (measures(results.trace(label, row.env)) for results in (first, second))
        assert one.keys() == other.keys()
        for name in one:
            np.testing.assert_array_equal(one[name], other[name])


class Fixed:
    """Always plays one arm."""

    def __init__(self, env, seed=None, arm=0):
        self.arm = arm % env.action_space.n

    def act(self, contexts):
        return self.arm

    def update(self, contexts, arm, reward):
        pass


def by_hand(rivals, theta=(1, 0.75, 0), seeds=3, **keywords):
    """On a multi-armed bandit, where a fixed arm's regret is its gap times the round."""
    settings = {"arms": "basis", "theta": list(theta)}
    return hcsa_gym.compare("FixedLinCB-v0", rivals, settings, seeds, **keywords)
