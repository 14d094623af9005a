"""Hypothetical contexts (section 4.2). In both kinds, the last row is the played context."""

import numpy as np

from agents.common import Floats


def _unplayed_spectrum(contexts: Floats, arm: int) -> tuple[Floats, Floats]:
    """Return the eigenvalues of G_t, and its eigenvectors as rows, which always span the whole space."""
    others = np.delete(contexts, arm, axis=0)
    values, vectors = np.linalg.eigh(others.T @ others)
    return values, vectors.T


def hypothetical_contexts(contexts: Floats, arm: int) -> Floats:
    """Compress a plain round into a few contexts whose Gram matrix equals that of all K arms.

    Args:
        contexts: The round's contexts, a row for each arm.
        arm: The played arm.

    Returns:
        The paper's r_t + 1 contexts, a row each. The last is the played one.
    """
    values, vectors = _unplayed_spectrum(contexts, arm)
    positive = values > len(values) * np.finfo(np.float64).eps * max(values.max(), 0.0)
    return np.vstack([np.sqrt(values[positive])[:, None] * vectors[positive], contexts[arm]])


def orthogonal_contexts(contexts: Floats, arm: int, x_max: float) -> Floats:
    """Make the contexts of an augmentation round.

    Args:
        contexts: The round's contexts, a row for each arm.
        arm: The played arm.
        x_max: A bound on the contexts' norms.

    Returns:
        An orthogonal basis of the length max(x_max, 1) in d rows, and then the played context.
    """
    _, vectors = _unplayed_spectrum(contexts, arm)
    return np.vstack([max(x_max, 1.0) * vectors, contexts[arm]])
