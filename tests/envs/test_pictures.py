"""``render()`` shows the round that was just played."""

import gymnasium as gym
import numpy as np
import pytest
from PIL import ImageDraw

from hcsa_gym.envs.pictures import BEST, PLAYED
from support import LIVE_ENVS, make_env, small_frame

THREE_ARMS = {"arms": [[1, 0], [0, -1], [0.5, 0]], "theta": [0.8, 0.6], "render_mode": "rgb_array"}


@pytest.fixture
def words(monkeypatch):
    written = []
    monkeypatch.setattr(ImageDraw.ImageDraw, "text", lambda _, at, text, colour: written.append(text))
    return written


def third_with(picture, colour):
    """Return the third of the arms' rows in which a colour lies."""
    rows = np.nonzero((picture[58:] == colour).all(axis=2))[0]
    return int(3 * rows.mean() / 194)


def test_a_picture_names_and_marks_the_arm_played_and_the_best(words):
    env = gym.make("FixedLinCB-v0", **THREE_ARMS)
    env.reset(seed=0)
    env.step(2)
    env.step(1)
    picture = env.render()
    assert {"Round 2", "Played arm:  1", "Best arm:  0", "Regret:  1.4", "So far:  1.80"} <= set(words)
    assert [third_with(picture, colour) for colour in (PLAYED, BEST, (255, 0, 0), (0, 0, 255))] == [
        1,
        0,
        0,
        1,
    ]
    env.reset()
    env.render()
    assert "Round 1, not yet played" in words


def test_each_run_of_a_vector_has_its_own_picture():
    env = gym.make_vec("FixedLinCB-v0", 2, **THREE_ARMS)
    env.reset(seed=0)
    env.step(np.array([2, 1]))
    assert [third_with(picture, PLAYED) for picture in env.render()] == [2, 1]


def test_the_best_arm_is_one_on_offer(words):
    env = gym.make("RandomLinCB-v0", availability=0.3, render_mode="rgb_array")
    info = env.reset(seed=0)[1]
    for _ in range(10):
        offered = np.flatnonzero(info["action_mask"])
        info = env.step(offered[0])[4]
        words.clear()
        env.render()
        assert f"Best arm:  {offered[info['mean_rewards'][offered].argmax()]}" in words


@pytest.mark.parametrize("env_id", LIVE_ENVS)
def test_every_env_has_pictures_of_one_size(env_id):
    env = make_env(env_id, render_mode="rgb_array")
    env.reset(seed=0)
    before = env.render()
    env.step(0)
    assert before.shape == env.render().shape == (256, 256, 3)


def test_a_log_shows_its_coming_context(words):
    log = small_frame(600).assign(click=np.arange(600) % 2)
    columns = {"action": "kind", "reward": "click", "propensity": "uniform"}
    log["kind"] = np.random.default_rng(0).choice(["a", "b"], 600)
    env = gym.make("LogCB-v0", data=log, render_mode="rgb_array", **columns)
    env.reset(seed=0)
    assert env.render().shape == (256, 256, 3)
    assert words == ["Context", "Round 1, not yet played"]
