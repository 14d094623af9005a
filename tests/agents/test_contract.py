"""Behaviour that every registered agent must have."""

import random

import numpy as np
import pytest
from scipy import special, stats

import agents
from support import ANY_ARMS_AT_HAND, SMALL_PENALTIES, play, random_rounds, state, within_bounds

# What the feature map must combine with: one of each kind of model and of state.
MAPPED = ["lin_ts+rbf", "hcsa_ts+rbf", "logistic_ucb+rbf"]
SMALL = {"hidden": 16, "batch_size": 32}
# Those that need an extra, and other models under a rule.
VARIANTS = {
    "neural_ucb": SMALL | {"steps": 4, "learning_rate": 0.02},
    "neural_ts": SMALL | {"steps": 4, "learning_rate": 0.02, "depth": 2},
    "neural_linear": SMALL | {"steps": 10, "learning_rate": 0.02},
    "lin_ucb+forest": {"reward_model": "forest(trees=6)"},
    "lmc_ts+logistic": {"reward_model": "logistic", "steps": 2},
    "lmc_ts+network": SMALL | {"reward_model": "network", "steps": 1, "step_size": 0.1},
    "lmc_ts+feel_good": {"feel_good": 0.001, "steps": 2},
} | {name: {"features": "rbf"} for name in MAPPED}
# On block contexts these are other models: a kernel, or one noise, intercept or chain in place of each arm's.
# An ensemble draws its priors in another order.
UNLIKE_ON_BLOCKS = {"auto", "bayes_lin_ts", "lasso", "dr_lasso", "lmc_ts", "ensemble_sampling", *VARIANTS}
KEEP_THEIR_ROWS = {"auto", "hcsa_ts_literal", *VARIANTS} - {*MAPPED}
pytestmark = pytest.mark.parametrize(
    "name", [*ANY_ARMS_AT_HAND, *(pytest.param(name, marks=pytest.mark.slow) for name in VARIANTS)]
)
both_layouts = pytest.mark.parametrize("per_arm", [False, True])


def build(name, seed=0, per_arm=False, dim=3, n_arms=4, **settings):
    name, settings = name.partition("+")[0], VARIANTS.get(name, {}) | settings
    return agents.make(name, seed=seed, dim=dim, n_arms=n_arms, per_arm=per_arm, horizon=1000, **settings)


def test_passes_the_users_contract_test(name):
    assert agents.check_agent(name.partition("+")[0], **VARIANTS.get(name, {})) is None


@both_layouts
def test_a_learner_plays_the_same_alone_and_in_a_batch(name, per_arm):
    games = [random_rounds(80, 4, 3, per_arm, seed) for seed in range(3)]
    masks = np.random.default_rng(0).random((3, 80, 4)) < 0.7
    masks[:, :, 1] = True
    batch, together = build(name, [4, 5, 6], per_arm), []
    for t in range(80):
        contexts = np.stack([game[0][t] for game in games])
        together.append(batch.act(contexts, masks[:, t]))
        rewards = [game[1][t, arm] for game, arm in zip(games, together[-1], strict=True)]
        batch.update(contexts, together[-1], within_bounds(batch, rewards), masks[:, t])
    for n, game in enumerate(games):
        assert play(build(name, 4 + n, per_arm), *game, masks[n]) == [arms[n] for arms in together]


def test_per_arm_parameters_equal_one_parameter_on_block_contexts(name):
    contexts, rewards = random_rounds(120, 4, 3, per_arm=True)
    blocks = np.array([np.kron(np.eye(4), context) for context in contexts])
    compact, embedded = build(name, per_arm=True), build(name, dim=12)
    if name in UNLIKE_ON_BLOCKS:
        regrets = [
            (rewards.max(axis=1) - rewards[range(120), play(agent, given, rewards)]).mean()
            for agent, given in ((compact, contexts), (embedded, blocks))
        ]
        if name == "dr_lasso":  # the mean of block contexts says nothing of any arm
            regrets.pop()
        assert max(regrets) < (rewards.max(axis=1) - rewards.mean(axis=1)).mean()
        return
    assert play(compact, contexts, rewards) == play(embedded, blocks, rewards)
    np.testing.assert_allclose(compact.estimate(contexts[0]), embedded.estimate(blocks[0]), atol=1e-9)


def test_an_untrained_agent_picks_equal_arms_equally_often(name):
    arms = build(name, range(800)).act(np.ones((800, 4, 3)))
    assert stats.chisquare(np.bincount(arms, minlength=4)).pvalue > 1e-4


@both_layouts
def test_only_available_arms_are_played(name, per_arm):
    contexts, rewards = random_rounds(40, 3, 3, per_arm)
    agent = build(name, per_arm=per_arm, n_arms=3)
    assert play(agent, contexts, rewards - 5, [[0, 0, 1]] * 40) == [2] * 40
    with pytest.raises(ValueError, match="no arm available"):
        agent.act(contexts[0], [0, 0, 0])


def test_a_masked_arm_leaves_no_mark(name):
    contexts, rewards = random_rounds(60, 4, 3)
    other, masks = contexts.copy(), [[1, 0, 1, 1]] * 60
    other[:, 1] *= 50
    assert play(build(name), contexts, rewards, masks) == play(build(name), other, rewards, masks)


def test_the_number_of_arms_may_change(name):
    agent, rng = build(name), np.random.default_rng(0)
    for n_arms in [1, 7, 2, 30, 3] * 60:
        contexts = rng.normal(size=(n_arms, 3))
        arm = agent.act(contexts)
        assert 0 <= arm < n_arms
        agent.update(contexts, arm, within_bounds(agent, contexts[arm, 0]))
    assert agent.estimate(np.eye(3)).argmax() == 0


def test_learns_from_a_log_with_no_act(name):
    agent, rng = build(name, **SMALL_PENALTIES.get(name, {})), np.random.default_rng(0)
    link, tolerance = (special.expit, 0.06) if "logistic" in name else (np.array, 0.25)
    for contexts in rng.normal(size=(400, 4, 3)):
        arm = rng.integers(4)
        agent.update(contexts, arm, link(contexts[arm] @ [1, -1, 0]))
    np.testing.assert_allclose(agent.estimate(np.eye(3)), link([1, -1, 0]), atol=tolerance)


def test_zero_contexts_and_zero_rewards_stay_finite(name):
    contexts, rewards = random_rounds(60, 4, 3)
    contexts[:10], contexts[:, 2], rewards[:20] = 0, 0, 0
    agent = build(name)
    with np.errstate(invalid="raise", divide="raise", over="raise"):
        play(agent, contexts, rewards)
    assert np.isfinite(agent.estimate(contexts[-1])).all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"contexts": np.where(np.arange(12).reshape(4, 3) == 7, np.nan, 0)}, r"contexts\[2, 1\] is nan"),
        ({"contexts": np.full((4, 3), np.inf)}, r"contexts\[0, 0\] is inf"),
        ({"contexts": np.ones((4, 2))}, "shape"),
        ({"contexts": [["a"] * 3] * 4}, "real numbers"),
        ({"reward": np.nan}, "reward is nan"),
        ({"reward": [1.0, 2.0]}, "one number"),
        ({"arm": -1}, "from 0 to 3"),
        ({"arm": 4}, "from 0 to 3"),
        ({"arm": 1.5}, "integer"),
        ({"mask": [0, 1, 1, 1]}, "unavailable"),
    ],
)
def test_bad_input_is_named_and_changes_nothing(name, change, message):
    agent = build(name)
    play(agent, *random_rounds(5, 4, 3))
    before = state(agent)
    with pytest.raises(ValueError, match=message):
        agent.update(**({"contexts": np.ones((4, 3)), "arm": 0, "reward": 1.0} | change))
    assert state(agent) == before


def test_bad_settings_are_refused_when_it_is_built(name):
    declared = build(name).declared_settings
    for key, entry in declared.items():
        for value in (float("nan"), -1, "many"):
            with pytest.raises(ValueError, match=key):
                build(name, **{key: value})
        if entry.above == 0:
            with pytest.raises(ValueError, match="above 0"):
                build(name, **{key: 0})
    with pytest.raises(ValueError, match="Unknown"):
        build(name, alhpa=1)
    with pytest.raises(ValueError, match=r"limit of .* GiB"):
        build(name, dim=10**9 if "hidden" in VARIANTS.get(name, {}) or "forest" in name else 10**6)


def test_state_is_float64_whatever_comes_in(name):
    contexts, rewards = (array.astype(np.float32) for array in random_rounds(30, 4, 3))
    narrow, wide = build(name), build(name)
    play(narrow, contexts, rewards)
    play(wide, contexts.astype(float), rewards.astype(float))
    assert state(narrow) == state(wide)


def test_no_draw_goes_through_a_decomposition_or_global_state(name, monkeypatch):
    contexts, rewards = random_rounds(10, 4, 3)
    agent = build(name)
    play(agent, contexts, rewards)
    for function in ("svd", "eig", "eigh"):
        monkeypatch.delattr(np.linalg, function)
    before = random.getstate()
    assert 0 <= agent.act(contexts[0]) < 4
    assert random.getstate() == before


def test_saved_size_does_not_grow(name, tmp_path):
    agent, sizes = build(name), []
    keeps_history = name in KEEP_THEIR_ROWS
    for rounds in (100, 200) if keeps_history or name in MAPPED else (1000, 2000):
        play(agent, *random_rounds(rounds, 4, 3))
        agent.save(tmp_path / "agent.npz")
        sizes.append((tmp_path / "agent.npz").stat().st_size)
    assert (sizes[0] == sizes[1]) != keeps_history
