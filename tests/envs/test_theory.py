"""The problems and conditions of theory papers, against their definitions."""

import gymnasium as gym
import numpy as np
import pytest
from scipy import special, stats

import agents
import hcsa_gym
from hcsa_gym.choices.env_choice import choose_env
from hcsa_gym.envs.linear import problem_class
from hcsa_gym.envs.registry import env_ids
from hcsa_gym.envs.single import BanditEnv

pytestmark = pytest.mark.filterwarnings("error")


def problem_of(env_id):
    return problem_class(gym.spec(env_id).kwargs["problem"])


# Clicks are tested apart, since they are no mean plus noise.
LINEAR = [
    (problem_of(env_id), {})
    for env_id in env_ids()
    if issubclass(problem_of(env_id), hcsa_gym.LinearProblem) and env_id != "ClickCB-v0"
] + [
    (problem_of("AdversarialLinCB-v0"), {"adversary": "subspace"}),
    (problem_of("AdversarialLinCB-v0"), {"adversary": "collinear"}),
    (problem_of("DriftingLinCB-v0"), {"drift": "switch", "period": 7}),
    (problem_of("DriftingLinCB-v0"), {"period": 7}),
    (problem_of("FixedLinCB-v0"), {"arms": "end_of_optimism"}),
    (problem_of("FixedLinCB-v0"), {"arms": "ts_trap"}),
    (problem_of("RandomLinCB-v0"), {"theta": [3, 4]}),
    (problem_of("ClickCB-v0"), {"theta": [3, 4], "noise_kind": "gaussian"}),
]
on_every_linear_problem = pytest.mark.parametrize(("kind", "mode"), LINEAR)
RANDOM, FIXED, CLICK = map(problem_of, ("RandomLinCB-v0", "FixedLinCB-v0", "ClickCB-v0"))


class Played:
    """The rounds of one seed in which the arms are played in turn."""

    def __init__(self, kind, rounds=300, **settings):
        env = BanditEnv(kind, horizon=rounds, **settings)
        contexts, rows = env.reset(seed=0)[0], []
        self.arms = np.arange(rounds) % env.n_arms
        for arm in self.arms:
            theta, mask = env.theta, env.action_masks()
            following, reward, _, _, info = env.step(arm)
            rows.append((contexts, theta, mask, info["mean_rewards"], reward, info["regret"]))
            contexts = following
        columns = map(np.array, zip(*rows, strict=True))
        self.contexts, self.thetas, self.masks, self.means, self.rewards, self.regrets = columns
        self.played_means = self.means[np.arange(rounds), self.arms]
        self.noise = self.rewards - self.played_means


class Plain(hcsa_gym.LinearProblem):
    def contexts(self, rng, rounds):
        return rng.uniform(-1, 1, (len(rounds), self.n_arms, self.dim))


@pytest.mark.parametrize(
    ("contexts", "law"),
    [
        ("sphere", stats.uniform(-1, 2)),  # Archimedes: in three dimensions, each entry is uniform
        ("cube", stats.uniform(-(3**-0.5), 2 * 3**-0.5)),
        ("gaussian", stats.norm(0, 3**-0.5)),
    ],
)
def test_random_contexts_have_their_law(contexts, law):
    run = Played(RANDOM, 3000, contexts=contexts, dim=3, n_arms=2)
    entries = run.contexts.reshape(3000, 6)
    assert min(stats.kstest(column, law.cdf).pvalue for column in entries.T) > 1e-3
    with_next_round = np.hstack([entries[1:], entries[:-1]])
    np.testing.assert_allclose(np.corrcoef(with_next_round.T), np.eye(12), atol=0.07)
    assert np.allclose(np.linalg.norm(run.contexts, axis=2), 1) == (contexts == "sphere")
    np.testing.assert_allclose(run.means, run.contexts @ run.thetas[0], atol=1e-14)
    assert np.linalg.norm(run.thetas[0]) == pytest.approx(1)


@pytest.mark.parametrize("size", [{"dim": 3}, {"theta": [1, 0, 0]}, {"dim": 3, "n_arms": 5}])
def test_the_end_of_optimism_in_three_dimensions(size):
    run = Played(FIXED, 2, arms="end_of_optimism", gap=0.2, **size)
    assert run.contexts[1].tolist() == [[1, 0, 0], [0, 1, 0], [0, 0, 1], [0.8, 0.4, 0], [0.8, 0, 0.4]]
    assert run.means[1].tolist() == [1, 0, 0, 0.8, 0.8]


@on_every_linear_problem
def test_corruption_turns_the_paid_mean_and_nothing_else(kind, mode):
    run = Played(kind, corruption=270, **mode)  # more than one block
    signs = np.where(np.arange(300) < 270, -1, 1)
    np.testing.assert_allclose(run.rewards - signs * run.played_means, Played(kind, **mode).noise, atol=1e-12)
    np.testing.assert_array_equal(run.regrets, run.means.max(axis=1) - run.played_means)
    if not kind(**mode).reacts_to_learner:
        np.testing.assert_array_equal(run.means, Played(kind, **mode).means)


def test_corrupted_clicks_have_the_opposite_log_odds():
    corrupted = Played(CLICK, theta=[2, -1], corruption=100)
    np.testing.assert_array_equal(corrupted.rewards[:100], Played(CLICK, theta=[-2, 1]).rewards[:100])
    np.testing.assert_array_equal(corrupted.rewards[100:], Played(CLICK, theta=[2, -1]).rewards[100:])


def test_an_unavailable_arm_gains_nothing_from_corruption():
    run = Played(RANDOM, corruption=300, availability=0.5, noise=0)
    is_available = run.masks[np.arange(300), run.arms]
    expected = np.where(is_available, -run.played_means, -run.means.max(axis=1))
    np.testing.assert_array_equal(run.rewards, expected)


@on_every_linear_problem
def test_theta_has_the_norm_in_every_round(kind, mode):
    usual, run = Played(kind, 30, **mode), Played(kind, 30, theta_norm=2.5, **mode)
    lengths = np.linalg.norm(usual.thetas, axis=-1, keepdims=True)
    np.testing.assert_allclose(run.thetas, 2.5 * usual.thetas / lengths, atol=1e-12)
    formula = "ti,tki->tk" if kind.has_theta_per_arm else "tki,ti->tk"
    products = np.einsum(formula, run.contexts, run.thetas)
    link = {"NonlinearCB": lambda x: 10 * x**2, "ClickCB": special.expit}.get(kind.__name__, np.array)
    np.testing.assert_allclose(run.means, link(products), atol=1e-12)
    before_a_reset = BanditEnv(kind, theta_norm=2.5, **mode).theta
    assert before_a_reset is None or np.linalg.norm(before_a_reset) == pytest.approx(2.5)


@on_every_linear_problem
def test_each_arm_has_its_own_noise_of_random_signs(kind, mode):
    deviations = np.linspace(0, 2, kind(**mode).n_arms)
    run = Played(kind, **mode | {"arm_noise": deviations, "noise_kind": "rademacher"})
    np.testing.assert_allclose(np.abs(run.noise), deviations[run.arms], atol=1e-12)
    signs = np.sign(run.noise[run.arms > 0])
    assert stats.binomtest(int((signs > 0).sum()), len(signs)).pvalue > 1e-3


def test_noise_by_arm_sizes_a_multi_armed_bandit():
    assert Played(FIXED, 1, arms="basis", arm_noise=[1, 2, 3]).contexts[0].tolist() == np.eye(3).tolist()


@pytest.mark.parametrize(("tail", "scale"), [(1.2, 0.5), (2, 0.5), (4, 0.5 * 0.5**0.5)])
def test_heavy_noise_is_students(tail, scale):
    noise = Played(RANDOM, 5000, noise_kind="heavy", tail=tail, noise=0.5, dim=1, n_arms=1).noise
    assert stats.kstest(noise, stats.t(tail, scale=scale).cdf).pvalue > 1e-3


def test_clicks_take_a_theta(tmp_path):
    theta = np.array([2.0, -1.0, -0.5])
    np.save(tmp_path / "theta.npy", theta)
    run = Played(CLICK, 4000, theta=theta)
    np.testing.assert_allclose(run.means, special.expit(run.contexts @ theta))
    assert run.rewards.mean() == pytest.approx(run.played_means.mean(), abs=0.025)
    forms = (theta, theta.tolist(), tmp_path / "theta.npy", -theta)
    keys = [choose_env("ClickCB-v0", {"theta": form}).key for form in forms]
    assert keys[0] == keys[1] == keys[2] != keys[3]
    with pytest.warns(UserWarning, match="rate= does nothing here"):
        CLICK(theta=theta, rate=0.3)


@pytest.mark.parametrize(
    ("kind", "settings", "message"),
    [
        (RANDOM, {"contexts": "ball"}, "sphere"),
        (RANDOM, {"corruption": -1}, "whole number at least 0"),
        (RANDOM, {"corruption": 0.5}, "whole number"),
        (RANDOM, {"theta_norm": 0}, "above 0"),
        (RANDOM, {"theta_norm": 1, "theta": [0, 0]}, "needs a theta that is not zero"),
        (RANDOM, {"noise_kind": "heavy", "tail": 1}, "above 1"),
        (RANDOM, {"arm_noise": [1, 2], "noise": 1}, "Give one of the two"),
        (RANDOM, {"arm_noise": [1, -2]}, "at least 0 for each arm"),
        (RANDOM, {"arm_noise": [1, np.nan]}, "must be finite"),
        (RANDOM, {"arm_noise": 1}, r"shape \(n_arms\)"),
        (RANDOM, {"arm_noise": [1, 2], "n_arms": 3}, "2 numbers, but there are 3 arms"),
        (FIXED, {"arm_noise": [1, 2], "arms": "end_of_optimism"}, "2 numbers, but there are 3 arms"),
        (FIXED, {"arms": "end_of_optimism", "dim": 1}, "dim of at least 2"),
        (FIXED, {"arms": "end_of_optimism", "dim": 10**8}, "Lower dim"),
        (FIXED, {"arms": "end_of_optimism", "dim": 3, "theta": [1, 0]}, "does not fit theta"),
        (CLICK, {"arm_noise": [1, 2]}, "no arm_noise= to set"),
        (CLICK, {"theta_norm": 2}, "Use strength="),
        (CLICK, {"theta": [1]}, "and the intercept"),
        (CLICK, {"theta": [1, 2], "dim": 3}, "does not fit theta"),
        (problem_of("NonlinearCB-v0"), {"reward": "friedman", "theta_norm": 2}, "has no theta"),
        (problem_of("WheelCB-v0"), {"corruption": 2}, "corruption"),
    ],
)
def test_what_cannot_hold_is_refused_before_a_reset(kind, settings, message):
    with pytest.raises(ValueError, match=message):
        kind(**settings)


def test_a_default_changes_no_identity_and_another_value_does():
    defaults = {"corruption": 0, "theta_norm": None, "arm_noise": None}
    usual = choose_env("MaskedLinCB-v0", {"n_arms": 2})
    assert not usual.problem.rounds_identity().keys() & defaults.keys()
    assert "theta" not in CLICK().rounds_identity()
    assert choose_env("MaskedLinCB-v0", {"n_arms": 2} | defaults).key == usual.key
    others = [{"corruption": 1}, {"theta_norm": 2}, {"arm_noise": [1, 0]}, {"arm_noise": [0, 1]}]
    keys = {choose_env("MaskedLinCB-v0", {"n_arms": 2} | other).key for other in others}
    assert len(keys | {usual.key}) == 5
    assert len({choose_env("RandomLinCB-v0", {"contexts": law}).key for law in ("cube", "sphere")}) == 2


@pytest.mark.parametrize("name", ["corruption", "theta_norm", "arm_noise"])
def test_a_subclass_keeps_a_name_that_it_uses(name):
    usual = Played(Plain, 20).rewards
    declares = type("Mine", (Plain,), {name: agents.setting(5.0)})
    holds = type("Mine", (Plain,), {name: 5})
    assigns = type("Mine", (Plain,), {"prepare_problem": lambda self: setattr(self, name, 5)})
    for kind, settings in [(declares, {}), (declares, {name: 7}), (holds, {}), (assigns, {})]:
        np.testing.assert_array_equal(Played(kind, 20, **settings).rewards, usual)
        assert getattr(kind(**settings), name) == settings.get(name, 5)
    with pytest.raises(ValueError, match="is a plain attribute"):
        holds(**{name: 7})
    assert not hasattr(Plain(), name)


def test_a_norm_that_a_subclass_cannot_use_is_never_silent():
    class OwnWeights(Plain):
        def means(self, contexts, rounds):
            return contexts[:, :, 0]

    class NoTheta(OwnWeights):
        def reset(self, rng):
            pass

    class Squashed(Plain):
        def means(self, contexts, rounds):
            return np.tanh(super().means(contexts, rounds))

    with pytest.warns(UserWarning, match="theta_norm= does nothing here"):
        Played(OwnWeights, 2, theta_norm=2)
    with pytest.raises(ValueError, match="but theta is None"):
        Played(NoTheta, 2, theta_norm=2)
    Played(Squashed, 2, theta_norm=2)


@on_every_linear_problem
def test_the_noise_hook_sees_each_rounds_own_contexts_and_means(kind, mode):
    class Mine(kind):
        def noise_around_means(self, rng, contexts, means, rounds):
            means += rounds[:, None] + contexts.reshape(len(rounds), -1)[:, :1]  # harms no round
            return means + super().noise_around_means(rng, contexts, means, rounds)

    run = Played(Mine, **mode)
    expected = (
        Played(kind, **mode).noise + run.played_means + np.arange(300) + run.contexts.reshape(300, -1)[:, 0]
    )
    np.testing.assert_allclose(run.noise, expected, atol=1e-9)


def test_the_noise_hook_can_build_on_the_settings():
    class Doubled(Plain):
        def noise_around_means(self, rng, contexts, means, rounds):
            return 2 * super().noise_around_means(rng, contexts, means, rounds)

    for settings in ({"noise": 0.3, "noise_kind": "bounded"}, {"arm_noise": [1, 3]}):
        doubled, usual = Played(Doubled, **settings), Played(Plain, **settings)
        np.testing.assert_allclose(doubled.noise, 2 * usual.noise, atol=1e-12)
        np.testing.assert_array_equal(doubled.contexts, usual.contexts)


def test_a_noise_hook_that_replaces_ours_leaves_no_setting_silent():
    class Laplace(Plain):
        def noise_around_means(self, rng, contexts, means, rounds):
            return rng.laplace(0, self.noise, (len(rounds), 1))

    assert stats.kstest(Played(Laplace, 2000, noise=2).noise, stats.laplace(0, 2).cdf).pvalue > 1e-3
    with pytest.warns(UserWarning, match="noise_kind= does nothing here"):
        Laplace(noise_kind="bounded")
    with pytest.raises(ValueError, match=r"calls super\(\)"):
        Laplace(arm_noise=[1, 2])
    with pytest.raises(ValueError, match="'bernoulli' never calls that"):
        Laplace(noise_kind="bernoulli")


@pytest.mark.parametrize(
    ("noise", "message"),
    [(lambda means: means[:, 0], "drew noise of shape"), (lambda means: means * np.nan, "noise in round 1")],
)
def test_bad_noise_is_refused(noise, message):
    kind = type("Mine", (Plain,), {"noise_around_means": lambda self, rng, _, means, rounds: noise(means)})
    with pytest.raises(ValueError, match=message):
        Played(kind, 2)
