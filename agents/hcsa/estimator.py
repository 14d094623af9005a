"""The reference estimate, the coupled pseudo-rewards and the HCSA estimate (sections 4.3 and 4.4)."""

import numpy as np
from numpy.typing import ArrayLike

from agents.common import Floats, Ints


def reference_estimate(played: Floats, rewards: Floats, gamma: float) -> Floats:
    """Fit the ridge regression that imputes the rewards of hypothetical contexts.

    Args:
        played: The played contexts, a row each.
        rewards: Their rewards.
        gamma: The penalty.

    Returns:
        The estimate of theta.
    """
    gram = played.T @ played + gamma * np.eye(played.shape[1])
    return np.linalg.solve(gram, played.T @ rewards).astype(float)


def coupled_pseudo_rewards(
    hypothetical: Floats, chosen: int | Ints, rewards: ArrayLike, reference: Floats, gamma: float
) -> Floats:
    """Compute (1 - I/phi) Z.reference + (I/phi) W for each hypothetical context Z, of one round or many.

    Args:
        hypothetical: The hypothetical contexts, a row each.
        chosen: The rows that the hypothetical actions took. After coupling each is a played context, so its
            phi is gamma and its W is the observed reward.
        rewards: The observed rewards of those rows.
        reference: What ``reference_estimate`` returned.
        gamma: The chance that one trial couples.

    Returns:
        A pseudo-reward for each row.
    """
    pseudo = hypothetical @ reference
    pseudo[chosen] = (1 - 1 / gamma) * pseudo[chosen] + np.asarray(rewards) / gamma
    return pseudo


def hcsa_estimate(hypothetical: Floats, pseudo_rewards: Floats) -> Floats:
    """Fit the pseudo-rewards by least squares.

    Args:
        hypothetical: The hypothetical contexts of all coupled rounds, a row each.
        pseudo_rewards: One for each row.

    Returns:
        The estimate of theta.
    """
    return np.linalg.solve(hypothetical.T @ hypothetical, hypothetical.T @ pseudo_rewards).astype(float)
