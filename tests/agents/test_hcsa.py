import math

import numpy as np
import pytest
from scipy import stats

import agents
from agents import hcsa


@pytest.mark.parametrize(("dim", "last"), [(10, 6962), (30, 24_142)])
def test_the_last_round_of_the_first_phase(dim, last):
    assert hcsa.first_phase_length(dim, 0.5, 0.05) == last


def test_the_schedule_by_hand():
    assert hcsa.augmentation_budget(1, 1, 0.5, 0.04) == 140  # 30.275 * log(100)
    assert hcsa.max_trials(1, 0.5, 0.04) == 7  # 2^-7 <= 0.01 < 2^-6
    assert hcsa.exploration_scale(1, 1, 4 / math.e**2) == pytest.approx(0.5)
    assert hcsa.hypothetical_probabilities(3, 0.4) == pytest.approx([0.3, 0.3, 0.4])


@pytest.mark.parametrize(("n_arms", "rank"), [(1, 1), (3, 3), (9, 2), (9, 5)])
def test_hypothetical_contexts_keep_the_gram_matrix(n_arms, rank):
    rng = np.random.default_rng(0)
    contexts = rng.normal(size=(n_arms, rank)) @ rng.normal(size=(rank, 5))
    plain, orthogonal = hcsa.hypothetical_contexts(contexts, 0), hcsa.orthogonal_contexts(contexts, 0, 3)
    assert len(plain) == min(n_arms - 1, rank) + 1
    np.testing.assert_allclose(plain.T @ plain, contexts.T @ contexts, atol=1e-12)
    np.testing.assert_allclose(orthogonal[:-1].T @ orthogonal[:-1], 9 * np.eye(5), atol=1e-12)
    np.testing.assert_array_equal([plain[-1], orthogonal[-1]], contexts[[0, 0]])


def test_one_round_by_hand():
    """r = 2 / 4.5. The pseudo-rewards are 2r and 2 - 2r on Z = (2, 2), so the estimate is 4 / 8."""
    for name in ("hcsa_ts", "hcsa_ts_literal"):
        agent = agents.make(name, dim=1, gamma=0.5)
        agent.update([[2.0], [1.0]], 0, 1.0)
        assert agent.estimate([[1.0]]) == pytest.approx([0.5])


@pytest.mark.parametrize(("n_arms", "x_max"), [(2, None), (7, None), (7, 20.0)])
def test_the_closed_form_equals_the_literal_sum(n_arms, x_max):
    rng, rounds = np.random.default_rng(0), 900
    pair = [
        agents.make(name, dim=3, gamma=0.2, delta=0.5, x_max=x_max) for name in ("hcsa_ts", "hcsa_ts_literal")
    ]
    for t in range(rounds):
        rank = 1 + t % 3
        contexts = 2 * rng.normal(size=(n_arms, rank)) @ rng.normal(size=(rank, 3))
        arm, reward = rng.integers(n_arms), rng.normal()
        for agent in pair:
            agent.update(contexts, arm, reward + contexts[arm].sum())
        np.testing.assert_allclose(*(agent.estimate(np.eye(3)) for agent in pair), rtol=0, atol=1e-8)
    assert 0 < pair[0].augmented_rounds < rounds - 20
    np.testing.assert_allclose(
        pair[0].model.predict(np.eye(3)[None])[1][0] ** 2, np.diag(np.linalg.inv(pair[1].histories[0].gram))
    )


def test_both_forms_pick_arms_and_fail_to_couple_equally_often():
    learners, counts, failures = 3000, [], []
    contexts = np.tile([[1.0, 0], [0, 1], [0.6, 0.6], [-0.3, 0.9]], (learners, 1, 1))
    for first, name in enumerate(("hcsa_ts", "hcsa_ts_literal")):
        agent = agents.make(
            name, dim=2, seed=range(first * learners, (first + 1) * learners), gamma=0.3, delta=0.9
        )
        agent.update(contexts, [0] * learners, [0.2] * learners)
        before = agent.estimate(contexts)
        arms = agent.act(contexts)
        agent.update(contexts, arms, [5.0] * learners)
        np.testing.assert_array_equal(
            (agent.estimate(contexts) == before).all(axis=1), agent.failed_couplings == 1
        )
        counts.append(np.bincount(arms))
        failures.append(agent.failed_couplings.sum())
    assert np.min(counts) > 50
    assert stats.chi2_contingency(counts).pvalue > 1e-3
    for failed in failures:  # round 2 has ceil(log(9 / 0.9) / log(1 / 0.7)) = 7 trials
        assert stats.binomtest(failed, learners, 0.7**7).pvalue > 1e-3
