"""A variant of HCSA+TS changes its draws or its Gram matrix, and nothing else."""

import math
import warnings

import numpy as np
import pytest
from slow_ridge import D, K, widths_under

import agents
from support import play, random_rounds


class Weighted(agents.HCSATS):
    def gram_weights(self, contexts, played, mask):
        return played + 0.25


@pytest.mark.parametrize(
    ("kind", "settings", "of_all"), [(agents.HCSATS, {"gram": "played"}, 0), (Weighted, {}, 0.25)]
)
def test_a_variant_of_hcsa_ts_draws_with_its_own_matrix_around_the_papers_estimate(kind, settings, of_all):
    variant, paper = (
        kind(seed=0, dim=D, n_arms=K, scale=3.0, **settings),
        agents.HCSATS(seed=0, dim=D, n_arms=K),
    )
    matrix, mask = 0.5 * np.eye(D), np.array([1, 1, 0, 1, 1])
    for t, (contexts, rewards) in enumerate(zip(*random_rounds(40, K, D), strict=True)):
        for agent in (variant, paper):
            agent.update(contexts, t % 2, rewards[t % 2], mask)
        matrix += (
            np.outer(contexts[t % 2], contexts[t % 2]) + of_all * contexts[mask == 1].T @ contexts[mask == 1]
        )
    np.testing.assert_allclose(variant.model.gram_matrix()[0], matrix)
    np.testing.assert_array_equal(variant.estimate(contexts), paper.estimate(contexts))
    deviations = 3 * widths_under(matrix, contexts) / math.sqrt(2 * math.log(K * 41**2 / 0.05))
    draws = np.random.default_rng(0).normal(paper.estimate(contexts), deviations, (200_000, K))
    expected = np.bincount(draws.argmax(axis=1), minlength=K) / len(draws)
    np.testing.assert_allclose(variant.probabilities(contexts), expected, atol=0.005)
    played = np.bincount([variant.act(contexts) for _ in range(4000)], minlength=K) / 4000
    np.testing.assert_allclose(played, expected, atol=0.03)


def test_a_variant_keeps_the_contract_and_bad_weights_are_refused():
    agents.check_agent(Weighted)
    agents.check_agent("hcsa_ts", gram="played", scale=2.0)
    with pytest.raises(ValueError, match="has its own gram_weights, so leave gram= out"):
        Weighted(dim=D, gram="played")

    class Negative(agents.HCSATS):
        def gram_weights(self, contexts, played, mask):
            return played - 0.5

    with pytest.raises(ValueError, match="a finite weight of at least 0"):
        Negative(dim=D).update(np.eye(D), 0, 1.0)


def test_a_subclass_may_have_a_scale_of_its_own():
    class Own(agents.HCSATS):
        scale: float = agents.setting(50.0)

    rounds = random_rounds(50, K, D)
    assert play(Own(seed=0, dim=D, scale=9.0), *rounds) == play(
        agents.HCSATS(seed=0, dim=D, n_arms=K), *rounds
    )


def test_a_scale_that_a_variants_own_scores_ignore_gets_a_warning():
    class Deaf(agents.HCSATS):
        def scores(self, contexts, mask):
            return self.model.predict(contexts)[0]

    class Shifted(agents.HCSATS):
        def scores(self, contexts, mask):
            return super().scores(contexts, mask) + 1

    with pytest.warns(UserWarning, match="scale= does nothing here"):
        Deaf(dim=D, scale=3.0).warn_of_own_idle_settings()
    with warnings.catch_warnings(action="error"):
        Deaf(dim=D).warn_of_own_idle_settings()
        Shifted(dim=D, scale=3.0).warn_of_own_idle_settings()
    with pytest.raises(ValueError, match=r"Call the class itself: Deaf\("):
        agents.make(Deaf, dim=D)
