"""Each problem against its definition."""

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

import hcsa_gym
from hcsa_gym.study.experiment.toml_file import read_experiment
from support import ROOT, Fixed, python


def draw(env_id, rounds=2000, arm=0, seed=0, **settings):
    """The contexts, means, rewards and thetas of each round."""
    env = gym.make(env_id, horizon=rounds, **settings)
    contexts, rows = env.reset(seed=seed)[0], []
    for _ in range(rounds):
        theta = env.unwrapped.theta
        following, reward, _, _, info = env.step(arm)
        rows.append((contexts, info["mean_rewards"], reward, theta))
        contexts = following
    return map(np.array, zip(*rows, strict=True))


def assert_same_distribution(found, expected):
    for ours, theirs in zip(found.T, expected.T, strict=True):
        assert stats.ks_2samp(ours, theirs).pvalue > 1e-4


def test_masked_is_the_papers_problem():
    contexts, means, _, thetas = draw("MaskedLinCB-v0", dim=5, n_arms=3)
    np.testing.assert_allclose(thetas[0], np.array([1, 1, 1, -1, -1]) / 5**0.5)
    np.testing.assert_allclose(means, contexts @ thetas[0], atol=1e-15)
    masked = (contexts[:, :, 3:] == 0).all(axis=2)
    assert (masked == masked[:, :1]).all()
    rng = np.random.default_rng(0)
    expected = rng.normal([-1, -0.25, 0.5, 1.25, 2], 1, (5000, 5))
    expected *= rng.random((5000, 1)) / np.linalg.norm(expected, axis=1, keepdims=True)
    expected[rng.random(5000) < 0.5, 3:] = 0
    assert_same_distribution(contexts[:, 1], expected)


def test_correlated_is_the_drts_papers_problem():
    contexts, _, _, thetas = draw("CorrelatedLinCB-v0", dim=3, n_arms=4)
    rng = np.random.default_rng(0)
    expected = rng.multivariate_normal([-4, -2, 2, 4], (np.eye(4) + 1) / 2, (5000, 3)).swapaxes(1, 2)
    expected *= rng.random((5000, 4, 1)) / np.linalg.norm(expected, axis=2, keepdims=True)
    assert_same_distribution(contexts.reshape(-1, 12), expected.reshape(-1, 12))
    ours, theirs = (np.corrcoef(np.diff(x[:, :2, :2], axis=2)[:, :, 0].T)[0, 1] for x in (contexts, expected))
    assert ours == pytest.approx(theirs, abs=0.08)
    assert np.abs(thetas).max() <= 3**-0.5


def test_sparse_is_the_lasso_bandits_problem():
    contexts, means, rewards, thetas = draw(
        "SparseLinCB-v0", 4000, dim=6, n_arms=3, nonzero=2, correlation=0.7
    )
    np.testing.assert_allclose(means, contexts @ thetas[0], atol=1e-14)
    expected = np.kron(0.7 + 0.3 * np.eye(3), np.eye(6))
    np.testing.assert_allclose(np.cov(contexts.reshape(4000, -1).T), expected, atol=0.08)
    assert np.std(rewards - means[:, 0]) == pytest.approx(0.5, rel=0.05)
    envs = gym.make_vec("SparseLinCB-v0", 300, dim=10, n_arms=2)
    envs.reset(seed=0)
    assert set(np.count_nonzero(envs.theta, axis=1)) == {5}
    assert stats.kstest(envs.theta[envs.theta != 0], "uniform").pvalue > 1e-3
    assert stats.chisquare(np.count_nonzero(envs.theta, axis=0)).pvalue > 1e-3


@pytest.mark.parametrize(
    ("reward", "formula"), [("quadratic", lambda z: 10 * z * z), ("cosine", lambda z: np.cos(3 * z))]
)
def test_nonlinear_rewards_on_unit_vectors(reward, formula):
    contexts, means, _, thetas = draw("NonlinearCB-v0", 50, reward=reward)
    np.testing.assert_allclose(means, formula(contexts @ thetas[0]), atol=1e-13)
    np.testing.assert_allclose(np.linalg.norm([*contexts[0], thetas[0]], axis=1), 1)


def test_friedmans_function_is_scikit_learns():
    from sklearn.datasets import make_friedman1

    contexts, expected = make_friedman1(40, 20, random_state=0)
    problem = gym.make("NonlinearCB-v0", reward="friedman").unwrapped.episodes.problem
    np.testing.assert_allclose(problem.means(contexts.reshape(10, 4, 20), None).ravel(), expected)
    assert stats.kstest(next(draw("NonlinearCB-v0", 50, reward="friedman")).ravel(), "uniform").pvalue > 1e-3


def test_the_trap_is_hamidi_and_bayatis():
    root = 2**-0.5
    arms = [[-root, -root, 0, 0, 0, 0], [-root, -root, root, root, root, root], [0] * 6]
    np.testing.assert_allclose(next(draw("FixedLinCB-v0", 1, arms="ts_trap", dim=6))[0], arms)
    row = (
        hcsa_gym.compare("FixedLinCB-v0", "lin_ts", {"arms": "ts_trap"}, 100, horizon=1000).summary().iloc[0]
    )
    assert abs(row.regret_mean - 12_623) < 2 * np.hypot(1557, row.regret_std / 10)  # their own file's mean


@pytest.mark.parametrize(
    ("env_id", "settings", "message"),
    [
        ("SparseLinCB-v0", {"dim": 4, "nonzero": 5}, "at most dim=4"),
        ("NonlinearCB-v0", {"dim": 4, "reward": "friedman"}, "at least 5"),
        ("FixedLinCB-v0", {"arms": "ts_trap", "dim": 10}, "3 divides"),
        ("FixedLinCB-v0", {"arms": "ts_trap", "n_arms": 4}, "implies n_arms=3"),
    ],
)
def test_sizes_that_a_papers_problem_cannot_have_are_refused(env_id, settings, message):
    with pytest.raises(ValueError, match=message):
        gym.make(env_id, **settings)


def test_a_given_theta_replaces_the_drawn_one_and_nothing_else():
    contexts, means, *_ = draw("CorrelatedLinCB-v0", 5, theta=[1, -2, 0])
    np.testing.assert_allclose(means, contexts @ [1, -2, 0])
    np.testing.assert_array_equal(contexts, next(draw("CorrelatedLinCB-v0", 5, dim=3)))


def test_the_drts_file_holds_its_authors_theta():
    for env in read_experiment(ROOT / "docs/drts.toml").envs:
        bound = env.layout.dim**-0.5
        expected = np.random.RandomState(0).uniform(-bound, bound, env.layout.dim)
        np.testing.assert_allclose(env.problem.theta, expected, atol=1e-8)


@pytest.mark.parametrize("env_id", ["FixedLinCB-v0", "AdversarialLinCB-v0"])
def test_problem_seed_keeps_the_problem_and_varies_the_luck(env_id):
    def problem(**settings):
        contexts, means, rewards, _ = draw(env_id, 200, dim=2, n_arms=2, misspecification=0.3, **settings)
        return set(zip(contexts[..., 0].flat, means.flat, strict=True)), rewards - means[:, 0]

    (arms, noise), (kept, other_noise) = problem(seed=3), problem(seed=4, problem_seed=3)
    assert len(arms & kept) >= 2
    assert len({x for x, _ in arms | kept}) == len(arms | kept) <= 8
    assert not arms & problem(seed=4)[0]
    assert not np.allclose(noise, other_noise)


@pytest.mark.parametrize(
    ("kind", "law"),
    [
        ("gaussian", stats.norm(0, 2)),
        ("bounded", stats.uniform(-(12**0.5), 2 * 12**0.5)),
        ("heavy", stats.t(3, scale=2 / 3**0.5)),
    ],
)
def test_noise_has_its_law_and_deviation(kind, law):
    _, means, rewards, _ = draw("FixedLinCB-v0", 5000, noise=2, noise_kind=kind)
    assert law.std() == pytest.approx(2)
    assert stats.kstest(rewards - means[:, 0], law.cdf).pvalue > 1e-3


def test_luck_does_not_depend_on_the_arms_played():
    (contexts, means, first, _), (others, _, second, _) = (draw("MaskedLinCB-v0", 50, arm) for arm in (0, 3))
    np.testing.assert_array_equal(contexts, others)
    np.testing.assert_allclose(first - means[:, 0], second - means[:, 3])


def test_fixed_arm_sets():
    contexts, means, *_ = draw("FixedLinCB-v0", 3, arms="end_of_optimism")
    np.testing.assert_allclose(contexts, [[[1, 0], [0, 1], [0.95, 0.1]]] * 3)
    np.testing.assert_allclose(means[0], [1, 0, 0.95])
    contexts, means, *_ = draw("FixedLinCB-v0", 3, arms="basis", theta=[0.7, 0.5])
    assert contexts[2].tolist() == [[1, 0], [0, 1]]
    assert means[2].tolist() == [0.7, 0.5]
    contexts, *_ = draw("FixedLinCB-v0", 100, sets=5)
    assert len(np.unique(contexts, axis=0)) == 5
    np.testing.assert_allclose(np.linalg.norm(contexts, axis=2), 1)


def test_the_adaptive_adversary_offers_the_worst_ranked_pair():
    env = gym.make("AdversarialLinCB-v0", dim=3, n_arms=4, horizon=40)
    contexts, matrix, moment = env.reset(seed=0)[0], np.eye(3), np.zeros(3)
    pool = env.unwrapped.episodes._stream._pool[0]  # noqa: SLF001 (hidden from learners on purpose)
    theta = env.unwrapped.theta
    assert len(pool) == 16
    for _ in range(39):
        played = contexts[0]
        contexts, reward, *_ = env.step(0)
        matrix, moment = matrix + np.outer(played, played), moment + played * reward
        estimate = np.linalg.solve(matrix, moment)
        largest = max(
            (victim - decoy) @ theta
            for decoy in pool
            for victim in pool
            if (decoy - victim) @ estimate > 0 and ((decoy - pool) @ estimate > 0).sum() >= 3
        )
        decoy = contexts[np.argmax(contexts @ estimate)]
        gaps = (contexts[(contexts != decoy).any(axis=1)] - decoy) @ theta
        assert gaps.max() == pytest.approx(largest)
        assert len(np.unique(contexts, axis=0)) == 4


def test_oblivious_adversaries():
    contexts, *_ = draw("AdversarialLinCB-v0", 63, adversary="subspace", rank=3)
    assert np.linalg.matrix_rank(contexts[31:].reshape(-1, 10)) == 3
    assert np.linalg.matrix_rank(contexts[15:].reshape(-1, 10)) == 6
    contexts, *_ = draw("AdversarialLinCB-v0", 200, adversary="collinear")
    values = np.linalg.eigvalsh(np.cov(contexts.reshape(-1, 10).T))
    assert values[-2] < values[-1] / 500
    sequence = np.arange(12).reshape(3, 2, 2)
    np.testing.assert_array_equal(
        next(draw("AdversarialLinCB-v0", 6, sequence=sequence)), [*sequence, *sequence]
    )


@pytest.mark.parametrize("fixed", [False, True])
def test_clicks(fixed):
    contexts, means, rewards, thetas = draw(
        "ClickCB-v0", 4000, dim=4, n_arms=3, rate=0.2, strength=2, fixed=fixed
    )
    assert (contexts[:, :, 3] == 1).all()
    np.testing.assert_allclose(np.linalg.norm(contexts[:, :, :3], axis=2), 1)
    assert len(np.unique(contexts, axis=0)) == (1 if fixed else 4000)
    assert (np.linalg.norm(thetas[0, :3]), thetas[0, 3]) == pytest.approx((2, np.log(0.25)))
    np.testing.assert_allclose(means, 1 / (1 + np.exp(-contexts @ thetas[0])))
    assert set(rewards) == {0, 1}
    for rounds in np.array_split(np.argsort(means[:, 0], kind="stable"), 4):
        chances = means[rounds, 0]
        assert abs((rewards[rounds] - chances).sum()) < 3.5 * (chances * (1 - chances)).sum() ** 0.5


def test_one_number_decides_every_arms_click():
    (_, means, first, _), (_, _, second, _) = (draw("ClickCB-v0", 500, arm, rate=0.4) for arm in (0, 1))
    assert ((first - second) * (means[:, 0] - means[:, 1]) >= 0).all()
    assert (first != second).any()


def test_an_unavailable_arm_clicks_with_the_lowest_chance():
    env, paid, lowest = gym.make("ClickCB-v0", n_arms=2, rate=0.5, availability=1e-9), [], []
    info = env.reset(seed=0)[1]
    for _ in range(2000):
        _, reward, _, _, info = env.step(info["action_mask"].argmin())
        paid.append(reward)
        lowest.append(info["mean_rewards"].min())
    assert set(paid) == {0, 1}
    assert np.mean(paid) == pytest.approx(np.mean(lowest), abs=0.035)


def test_a_users_problem_can_pay_0_or_1():
    class Coins(hcsa_gym.LinearProblem):
        noise_kind = "bernoulli"
        top: float = 1.0

        def contexts(self, rng, rounds):
            return np.zeros((len(rounds), self.n_arms, self.dim))

        def means(self, contexts, rounds):
            return np.tile([0, 0.3, self.top], (len(rounds), 1))

    rivals = [(Fixed, {"arm": [0, 1, 2]})]
    summary = hcsa_gym.compare(Coins, rivals, {"n_arms": 3}, seeds=2, horizon=2000).summary()
    assert summary.reward_mean.tolist() == [2000, pytest.approx(600, abs=50), 0]
    with pytest.raises(ValueError, match=r"Coins has the mean reward 1\.2.*from 0 to 1"):
        hcsa_gym.compare(Coins, rivals, {"n_arms": 3, "top": 1.2}, seeds=2, horizon=5)


def test_the_wheel():
    contexts, means, rewards, _ = draw("WheelCB-v0", 4000, radius=0.6)
    quadrants = {(True, True): 1, (True, False): 2, (False, True): 3, (False, False): 4}
    for (x, y, intercept), found in zip(contexts, means, strict=True):
        expected = [1.2, 1, 1, 1, 1]
        if x**2 + y**2 > 0.36:
            expected[quadrants[x > 0, y > 0]] = 50
        assert (found.tolist(), intercept) == (expected, 1)
    assert stats.kstest(contexts[:, 0] ** 2 + contexts[:, 1] ** 2, "uniform").pvalue > 1e-3
    assert (
        stats.kstest(np.arctan2(contexts[:, 1], contexts[:, 0]), stats.uniform(-np.pi, 2 * np.pi).cdf).pvalue
        > 1e-3
    )
    assert stats.kstest(rewards, stats.norm(1.2, 0.01).cdf).pvalue > 1e-3


def test_drift():
    contexts, means, _, thetas = draw("DriftingLinCB-v0", 301, period=100)
    np.testing.assert_allclose(means, np.einsum("tki,ti->tk", contexts, thetas), atol=1e-12)
    np.testing.assert_allclose(thetas[[0, 50, 100, 200]] @ thetas[0], [1, 0.5**0.5, 0, -1], atol=1e-12)
    contexts, means, _, thetas = draw("DriftingLinCB-v0", 301, period=100, drift="switch")
    np.testing.assert_allclose(means, np.einsum("tki,ti->tk", contexts, thetas), atol=1e-12)
    assert np.flatnonzero(np.diff(thetas, axis=0).any(axis=1)).tolist() == [99, 199, 299]


def test_a_discount_follows_the_drift():
    results = hcsa_gym.compare(
        "DriftingLinCB-v0", ["lin_ucb:discount=1,0.99"], {"period": 300, "noise": 0.1}, 3, horizon=1500
    )
    forgetful, stubborn = results.summary().itertuples()
    assert forgetful.params == "discount=0.99"
    assert forgetful.regret_mean < stubborn.regret_mean / 2


def test_misspecification_is_bounded_and_not_linear():
    contexts, means, _, thetas = draw("DriftingLinCB-v0", 200, period=10**12, misspecification=0.3)
    assert np.abs(means - contexts @ thetas[0]).max() == pytest.approx(0.3, abs=1e-3)
    flat = contexts.reshape(-1, 10)
    assert (means.ravel() - flat @ np.linalg.lstsq(flat, means.ravel())[0]).std() > 0.15


def test_late_rewards_all_arrive_in_order():
    rewards = list(draw("MaskedLinCB-v0", 9))[2]
    env = gym.make("MaskedLinCB-v0", horizon=9, delay=2, batch=3)
    env.reset(seed=0)
    arrived = [env.step(0)[4]["arrived"] for _ in range(9)]
    assert list(map(len, arrived)) == [0, 0, 1, 0, 0, 3, 0, 0, 5]
    np.testing.assert_array_equal(np.concatenate(arrived), rewards)


def test_an_unavailable_arm_pays_the_lowest_mean():
    env = gym.make("MaskedLinCB-v0", availability=0.3)
    masks = [env.reset(seed=0)[1]["action_mask"]]
    for _ in range(300):
        _, reward, _, _, info = env.step(masks[-1].argmin())
        assert reward == info["mean_rewards"].min()
        masks.append(info["action_mask"])
    assert masks[0].dtype == np.int8
    assert np.mean(masks) == pytest.approx(0.3, abs=0.02)


@pytest.mark.parametrize(
    ("env_id", "settings", "message"),
    [
        ("MaskedLinCB-v0", {"noise": -1}, "noise must be a finite number at least 0"),
        ("MaskedLinCB-v0", {"dim": 2.5}, "whole number"),
        ("MaskedLinCB-v0", {"dim": 10**6, "n_arms": 10**6}, r"limit of .* GiB"),
        ("ClickCB-v0", {"noise": 0.1}, "no noise= to set"),
        ("ClickCB-v0", {"rate": 1}, "below 1"),
        ("DatasetCB-v0", {"name": "segment"}, "Did you mean 'segments'"),
        ("DatasetCB-v0", {"name": "openml:phoneme"}, "by the number"),
        ("FixedLinCB-v0", {"arms": "bases"}, "Did you mean 'basis'"),
        ("FixedLinCB-v0", {"arms": [[1, 0], [0, np.nan]]}, r"arms\[1, 1\] is nan"),
        ("FixedLinCB-v0", {"arms": [[1, 0], [0, 1]], "theta": [1, 2, 3]}, "does not fit theta"),
        ("AdversarialLinCB-v0", {"adversary": "sequence"}, "give sequence="),
    ],
)
def test_mistakes_are_named(env_id, settings, message):
    with pytest.raises(ValueError, match=message):
        gym.make(env_id, **settings)


def test_importing_loads_nothing_heavy():
    code = (
        "import hcsa_gym, sys; print({'numba', 'pandas', 'scipy', 'matplotlib', 'torch'} & set(sys.modules))"
    )
    assert python(code).strip() == "set()"


@pytest.mark.parametrize(
    ("env_id", "settings", "seeds", "reference"),
    [
        (
            "MaskedLinCB-v0",
            {},
            100,
            {"greedy": (62.0, 1.1), "lin_ucb": (100.2, 1.2), "lin_ts": (129.2, 1.3), "hcsa_ts": (60.3, 1)},
        ),
        (
            "MaskedLinCB-v0",
            {"noise": 0.1},
            40,
            {"greedy": (4.7, 0.1), "lin_ucb": (54.6, 0.1), "hcsa_ts": (4.5, 0.1)},
        ),
        (
            "AdversarialLinCB-v0",
            {},
            20,
            {"uniform": (839, None), "lin_ucb": (334, None), "lin_ts": (322, None)},
        ),
    ],
)
@pytest.mark.slow
def test_regrets_agree_with_an_independent_implementation(env_id, settings, seeds, reference):
    """The references are means and standard errors from a separate program in plain NumPy.

    Where it gave no error, it ran as many seeds as we do.
    """
    summary = hcsa_gym.compare(env_id, list(reference), settings, seeds, horizon=2000, jobs=1).summary()
    for row in summary.itertuples():
        mean, error = reference[row.agent]
        own = row.regret_std / seeds**0.5
        assert abs(row.regret_mean - mean) < 3.5 * np.hypot(error or own, own)


@pytest.mark.parametrize("limit", [5, 30])
def test_a_step_limit_acts_as_in_gymnasiums_own_vector_env(limit):
    ours, theirs = (
        gym.make_vec("MaskedLinCB-v0", 2, mode, horizon=8, max_episode_steps=limit)
        for mode in ("vector_entry_point", "sync")
    )
    np.testing.assert_array_equal(ours.reset(seed=3)[0], theirs.reset(seed=3)[0])
    assert ours.np_random_seed == theirs.np_random_seed == (3, 4)
    for _ in range(20):
        for found, expected in zip(ours.step([0, 1])[:4], theirs.step([0, 1]), strict=False):
            np.testing.assert_array_equal(found, expected)


def test_a_list_of_seeds_may_have_gaps():
    first, second = (gym.make_vec("MaskedLinCB-v0", 2) for _ in range(2))
    contexts, others = first.reset(seed=[1, None])[0], second.reset(seed=[1, None])[0]
    np.testing.assert_array_equal(contexts[0], gym.make("MaskedLinCB-v0").reset(seed=1)[0])
    assert not np.array_equal(contexts[1], others[1])
    np.testing.assert_array_equal(second.reset(seed=first.np_random_seed)[0], contexts)
