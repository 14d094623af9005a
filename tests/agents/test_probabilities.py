"""``probabilities`` against how often ``act`` plays each arm, and ``uncertainty`` against its formula."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

import agents
from agents.common import global_random_state, probabilities_of
from agents.models.released_ensemble import ReleasedEnsemble
from support import ANY_ARMS, play, random_rounds

ARMS, DIM = 4, 3
MASK = np.array([1, 1, 0, 1])
CASES = [(name, {}) for name in ANY_ARMS] + [
    ("lin_ts", {"independent": True}),
    ("lin_ts", {"scale": 0}),
    ("lin_ts", {"features": "rbf"}),
    ("epsilon_greedy", {"epsilon": 0.9, "decay": 0.3}),
    ("vowpal_wabbit", {"method": "bag"}),
    ("vowpal_wabbit", {"method": "cover"}),
]
every_agent = pytest.mark.parametrize(("name", "settings"), CASES)
both_shapes = pytest.mark.parametrize("per_arm", [False, True])


def trained(kind, per_arm, rounds=6, seed=0, **settings):
    kind = agents.make(kind, dim=1).__class__ if isinstance(kind, str) else kind
    agent = kind(dim=DIM, n_arms=ARMS, per_arm=per_arm, seed=seed, **settings)
    contexts, rewards = random_rounds(rounds + 1, ARMS, DIM, per_arm)
    play(agent, contexts[:-1], rewards)
    return agent, contexts[-1]


def assert_plays_so(agent, contexts, mask=None, acts=2000):
    chances = agent.probabilities(contexts, mask)
    assert chances.sum() == pytest.approx(1, abs=1e-6)
    assert mask is None or not chances[mask == 0].any()
    counts = np.bincount([agent.act(contexts, mask) for _ in range(acts)], minlength=len(chances))
    low, high = stats.binom.interval(1 - 1e-5, acts, chances.clip(0, 1))
    assert ((low <= counts) & (counts <= high)).all(), (chances, counts / acts)
    return chances


@every_agent
@both_shapes
def test_they_are_the_frequencies_of_act(name, settings, per_arm):
    acts = 500 if name in ("hcsa_ts_literal", "vowpal_wabbit") else 1500
    assert_plays_so(*trained(name, per_arm, rounds=0, **settings), acts=acts)
    assert_plays_so(*trained(name, per_arm, **settings), MASK, acts)


@every_agent
@both_shapes
def test_asking_changes_nothing(name, settings, per_arm):
    contexts, rewards = random_rounds(20, ARMS, DIM, per_arm, seed=1)
    (asked, offered), (left, _) = (trained(name, per_arm, **settings) for _ in range(2))
    np.testing.assert_array_equal(asked.probabilities(offered), asked.probabilities(offered))
    if name not in ("vowpal_wabbit", "lasso", "dr_lasso", "lmc_ts"):
        assert asked.uncertainty(offered).min() > 0
    assert play(asked, contexts, rewards) == play(left, contexts, rewards)


@pytest.mark.parametrize("name", ["lin_ts", "hcsa_ts", "ts_ucb", "auto", "square_cb"])
def test_a_learner_has_the_same_chances_in_a_batch(name):
    contexts, rewards = random_rounds(6, ARMS, DIM)
    batch, alone = agents.make(name, dim=DIM, seed=[1, 2]), agents.make(name, dim=DIM, seed=2)
    for t in range(5):
        batch.update([contexts[0], contexts[t]], np.array([0, t % ARMS]), np.array([1, rewards[t, 0]]))
        alone.update(contexts[t], t % ARMS, rewards[t, 0])
    both = np.array([contexts[1], contexts[5]])
    chances = batch.probabilities(both, [[1, 0, 1, 1], MASK])
    np.testing.assert_array_equal(chances[1], alone.probabilities(contexts[5], MASK))
    np.testing.assert_array_equal(batch.uncertainty(both)[1], alone.uncertainty(contexts[5]))


def test_thompson_sampling_on_two_arms_by_hand():
    agent = agents.make("lin_ts", dim=2, scale=2.0, seed=0)
    agent.update([[1, 0]], 0, 3.0)  # r = (1.5, 0) and A = diag(2, 1)
    gap, deviation = 1.5, 2 * math.sqrt(1 / 2 + 1)  # of (2, 1) less (1, 2)
    first = stats.norm.cdf(gap / deviation)
    np.testing.assert_allclose(agent.probabilities([[2, 1], [1, 2]]), [first, 1 - first], atol=1e-6)
    twice = agent.probabilities([[2, 1], [1, 2], [2, 1]])
    np.testing.assert_allclose(twice, [first / 2, 1 - first, first / 2], atol=1e-6)


@pytest.mark.parametrize("shape", ["basis", "per arm"])
def test_independent_arms_match_an_integral(shape):
    per_arm = shape == "per arm"
    agent = agents.make("lin_ts", dim=1 if per_arm else 3, n_arms=3, per_arm=per_arm, seed=0)
    contexts = [1.0] if per_arm else np.eye(3)
    for arm, reward in ((0, 1.0), (0, 2.0), (1, 1.0)):
        agent.update(contexts, arm, reward)
    beliefs = stats.norm([1, 0.5, 0], np.sqrt([1 / 3, 1 / 2, 1]))
    wins = integrate.quad_vec(lambda x: beliefs.pdf(x) * beliefs.cdf(x).prod() / beliefs.cdf(x), -8, 8)[0]
    np.testing.assert_allclose(agent.probabilities(contexts), wins, atol=1e-6)
    assert not np.any(probabilities_of(agent, contexts, None).draws)


def test_sampled_chances_have_their_stated_accuracy():
    """Before any round, an arm in the plane wins as often as theta's direction is nearest to its own."""
    angles = np.radians([0, 60, 180])
    agent, contexts = agents.make("lin_ts", dim=2, seed=0), np.column_stack([np.cos(angles), np.sin(angles)])
    np.testing.assert_allclose(agent.probabilities(contexts), [120 / 360, 90 / 360, 150 / 360], atol=0.012)
    assert probabilities_of(agent, contexts, None).draws == 16_384


def test_epsilon_greedy_and_square_cb_by_hand():
    greedy = agents.make("epsilon_greedy", dim=3, epsilon=0.3)
    square = agents.make("square_cb", dim=3, gamma=2**0.5)
    for agent in (greedy, square):
        agent.update(np.eye(3), 0, 1.0)  # the estimates are 0.5, 0 and 0
    np.testing.assert_allclose(greedy.probabilities(np.eye(3)), [0.8, 0.1, 0.1])
    np.testing.assert_allclose(greedy.probabilities(np.eye(3), [0, 1, 1]), [0, 0.5, 0.5])
    np.testing.assert_allclose(square.probabilities(np.eye(3)), [0.5, 0.25, 0.25])


def test_a_released_auto_counts_its_draws_against_a_stall():
    agent = agents.make("auto", dim=1, n_arms=2, per_arm=True, seed=0)
    agent.model = ReleasedEnsemble().built_for(agent.blueprint)
    for t in range(99):
        agent.update([1.0], t % 2, 1.0 - t % 2)
    np.testing.assert_allclose(assert_plays_so(agent, [1.0]), [0.85, 0.15])  # 3 / sqrt(100) are draws


@both_shapes
def test_uncertainty_is_the_width_of_a_direct_solve(per_arm):
    agent = agents.make("greedy", dim=DIM, n_arms=ARMS, per_arm=per_arm, ridge=2.0, seed=0)
    contexts, rewards = random_rounds(20, ARMS, DIM, per_arm)
    arms = play(agent, contexts, rewards)
    rows = [np.kron(np.eye(ARMS), own) if per_arm else own for own in contexts]
    played = np.array([own[arm] for own, arm in zip(rows, arms, strict=True)])
    inverse = np.linalg.inv(played.T @ played + 2 * np.eye(played.shape[1]))
    np.testing.assert_allclose(agent.uncertainty(contexts[0]) ** 2, np.diag(rows[0] @ inverse @ rows[0].T))


@both_shapes
def test_both_forms_of_hcsa_ts_agree(per_arm):
    contexts, rewards = random_rounds(9, ARMS, DIM, per_arm)
    forms = [agents.make(n, dim=DIM, n_arms=ARMS, per_arm=per_arm) for n in ("hcsa_ts", "hcsa_ts_literal")]
    for agent in forms:
        for t in range(8):
            agent.update(contexts[t], t % ARMS, rewards[t, t % ARMS])
    for method in ("uncertainty", "probabilities"):
        np.testing.assert_allclose(*(getattr(agent, method)(contexts[8]) for agent in forms), atol=1e-9)


class Cautious(agents.LinTS):
    calls = 0

    def scores(self, contexts, mask):
        self.calls += 1
        means, widths = self.model.predict(contexts)
        return means - widths


class Jittery(agents.RidgeAgent):
    def scores(self, contexts, mask):
        noise = self.random.uniform(mask.shape[1])
        noise += self.model.means(contexts)
        return noise


def test_a_users_scores_replace_the_formula_of_the_class_above():
    agent, contexts = trained(Cautious, False)
    chances = probabilities_of(agent, contexts, None)
    assert agent.calls == 6
    assert chances.draws == 0
    assert chances.values[0, agent.act(contexts)] == 1


def test_a_users_random_scores_are_sampled():
    agent, contexts = trained(Jittery, True)
    assert assert_plays_so(agent, contexts, MASK).max() < 0.9


@pytest.mark.parametrize("source", ["global", "list"])
def test_draws_from_elsewhere_are_noticed_and_put_back(source, monkeypatch):
    class Elsewhere(agents.Greedy):
        def scores(self, contexts, mask):
            return (self.sources[0] if source == "list" else np.random).random(mask.shape)

    monkeypatch.setattr("agents._core.probabilities.DRAWS", 1000)
    agent, before = Elsewhere(dim=2), global_random_state()
    agent.sources = [np.random.default_rng(0)] * (source == "list")
    np.testing.assert_allclose(agent.probabilities(np.eye(2)), 0.5, atol=0.1)
    assert global_random_state() == before


def test_what_cannot_be_known_is_refused():
    class Rotating(agents.Greedy):
        def choose(self, contexts, mask):
            return np.array([self.updates % 2])

    with pytest.raises(NotImplementedError, match="must define probabilities"):
        Rotating(dim=2).probabilities(np.eye(2))
    with pytest.raises(NotImplementedError, match="no model, and so no uncertainty"):
        agents.make("vowpal_wabbit", dim=2).uncertainty(np.eye(2))
    with pytest.raises(ValueError, match="leaves no arm"):
        agents.make("lin_ts", dim=2).probabilities(np.eye(2), [0, 0])


@pytest.mark.parametrize("kind", ["lin_ts", Jittery])
def test_an_act_that_is_taken_back_leaves_no_trace(kind):
    """Also where a block of random numbers runs out, and where the agent writes into its draws."""
    (undoing, contexts), (plain, _) = (trained(kind, True, rounds=0) for _ in range(2))
    for _ in range(1100):
        mark = undoing.random.mark()
        for _ in range(2):
            undoing.act(contexts)
            undoing.take_back_act(mark)
        assert undoing.act(contexts) == plain.act(contexts)
        for agent in (undoing, plain):
            agent.update(contexts, 0, 0.3)
