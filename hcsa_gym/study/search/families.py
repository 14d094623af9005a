"""A search starts from these families of instances, which are known to be hard for some kind of agent.

Each draws one set of arms and a direction, and takes the size of its gaps as given.
"""

import math
from collections.abc import Callable

import numpy as np

from agents.common import Floats
from hcsa_gym.envs.problem import unit_vectors
from hcsa_gym.study.search.instance import Instance, Space

Drawn = tuple[Floats, Floats]
_LARGEST_GAP = 2.0
_BEYOND = 1.4  # so that some starts have the very largest gap, at which a fixed exploration costs most
_LEAST_NOISE = 0.05  # with less, an agent's own exploration still sets the hardest gap


def starting_instance(space: Space, rng: np.random.Generator) -> Instance:
    """Draw an instance from one of the families, with gaps of any size that could matter."""
    family = _FAMILIES[rng.integers(len(_FAMILIES))]
    least_gap = min(max(space.noise, _LEAST_NOISE) / math.sqrt(space.horizon), _LARGEST_GAP / 4)
    gap = min(log_uniform(rng, least_gap, _BEYOND * _LARGEST_GAP), _LARGEST_GAP)
    arms, direction = family(rng, space.n_arms, space.dim, gap)
    turn = random_turn(rng, space.dim)
    arms, direction = rng.permutation(arms) @ turn, direction @ turn
    stretches = np.ones(space.sets)
    if rng.random() < 0.5:
        stretches = np.array([log_uniform(rng, 1, space.horizon) for _ in range(space.sets)])
    if space.is_per_arm:
        return space.instance(*_with_contexts(rng, arms, direction, space.sets), stretches)
    sets = [arms] * space.sets  # fixed arms are among the hardest
    if space.sets > 1 and rng.random() < 0.6:
        sets[1:] = [_another_set(rng, arms, direction) for _ in sets[1:]]
    return space.instance(rng.permutation(np.array(sets)), direction[None], stretches)


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    """Draw a number whose logarithm is uniform."""
    return low * (high / low) ** rng.random()


def random_turn(rng: np.random.Generator, dim: int) -> Floats:
    """Draw a rotation, or a signed shuffle of the axes, since an agent may treat single features badly."""
    signs = rng.choice([-1.0, 1.0], dim)
    if rng.random() < 0.5:
        return rng.permutation(np.eye(dim)) * signs
    return np.linalg.qr(rng.standard_normal((dim, dim)))[0] * signs


def _needle(rng: np.random.Generator, n_arms: int, dim: int, gap: float) -> Drawn:
    """Draw a multi-armed bandit in which one arm is better than the others, at any level."""
    count = min(n_arms, dim)
    axes = np.arange(n_arms)
    axes[count:] = rng.integers(min(1, count - 1), count, n_arms - count)
    theta = np.zeros(dim)
    theta[:count] = rng.uniform(-1, 1) / math.sqrt(count) - gap / count
    theta[0] += gap
    return np.eye(dim)[axes], theta


def _known_best(rng: np.random.Generator, n_arms: int, dim: int, gap: float) -> Drawn:
    """Draw a best arm at the origin, which no agent doubts, and worse ones that each tempt an optimist."""
    count = int(rng.integers(1, min(n_arms - 1, dim) + 1))
    tempting = np.eye(dim)[:count]
    return np.vstack([np.zeros(dim), np.resize(tempting, (n_arms - 1, dim))]), -gap * tempting.sum(axis=0)


def _hypercube(rng: np.random.Generator, n_arms: int, dim: int, gap: float) -> Drawn:
    """Draw corners of a cube and a short theta, as in the lower bound of d sqrt(T)."""
    corners = rng.choice([-1.0, 1.0], (n_arms, dim)) / math.sqrt(dim)
    return corners, gap * corners[0]


def _sphere(rng: np.random.Generator, n_arms: int, dim: int, gap: float) -> Drawn:
    """Draw random unit arms and a short theta."""
    return unit_vectors(rng, n_arms, dim), gap * unit_vectors(rng, dim)


def _ball(rng: np.random.Generator, n_arms: int, dim: int, gap: float) -> Drawn:
    """Draw arms of any length, and a unit theta. It needs no gap."""
    return unit_vectors(rng, n_arms, dim) * rng.random((n_arms, 1)) ** 0.5, unit_vectors(rng, dim)


def _end_of_optimism(rng: np.random.Generator, n_arms: int, dim: int, gap: float) -> Drawn:
    """Draw arms that are nearly the best, and that only clearly bad ones tell from it."""
    basis = np.eye(dim)
    near = (1 - gap) * basis[0] + 2 * gap * basis
    others = np.stack([near, basis], axis=1)[min(1, dim - 1) :].reshape(-1, dim)
    return np.vstack([basis[0], np.resize(others, (n_arms - 1, dim))]), rng.uniform(0.3, 1) * basis[0]


def _decoys(rng: np.random.Generator, n_arms: int, dim: int, gap: float) -> Drawn:
    """Draw one best arm, and others that are equally worse: copies of one decoy, or all around it."""
    norm = min(log_uniform(rng, gap / 2, _LARGEST_GAP), 1)
    along = np.full((n_arms, 1), rng.uniform(-1, 1 - gap / norm))
    along[0] += gap / norm
    sideways = unit_vectors(rng, n_arms, dim - 1) if dim > 1 else np.zeros((n_arms, 0))
    if rng.random() < 0.5:
        sideways[1:] = sideways[1]
    sideways[0] *= min(rng.uniform(0, 2), 1)
    sideways[1:] *= min(rng.uniform(0, 2), 1)
    return np.hstack([along, sideways * np.sqrt(np.maximum(1 - along**2, 0))]), norm * np.eye(dim)[0]


def _bad_lookalike(rng: np.random.Generator, n_arms: int, dim: int, gap: float) -> Drawn:
    """Draw bad arms that resemble the best, and a safe one that teaches little, as Hamidi and Bayati do."""
    first, second = np.eye(dim)[0], np.eye(dim)[-1]
    angle, slant = rng.uniform(0, math.pi / 2, 2)
    best = math.cos(angle) * second - math.sin(angle) * first
    theta = math.cos(slant) * second + math.sin(slant) * first
    safe = (best @ theta - gap) * theta
    arms = np.where(rng.random((n_arms, 1)) < rng.random(), -first, safe)
    arms[:2] = best, safe
    return arms, theta


def _another_set(rng: np.random.Generator, arms: Floats, theta: Floats) -> Floats:
    """Return a set that is as hard but lies elsewhere, or one in which an agent has nothing to choose."""
    kind = rng.integers(4)
    if kind == 0:
        return np.tile(arms[rng.integers(len(arms))], (len(arms), 1))
    if kind == 1:
        return np.tile(unit_vectors(rng, len(theta)), (len(arms), 1))
    if kind == 2:
        return arms
    mirror = unit_vectors(rng, len(theta))
    mirror -= theta * (mirror @ theta) / (theta @ theta)
    return rng.permutation(arms - 2 * np.outer(arms @ mirror, mirror) / max(float(mirror @ mirror), 1e-9))


def _with_contexts(rng: np.random.Generator, arms: Floats, direction: Floats, count: int) -> Drawn:
    """Return parameters and contexts: one hard context among others, or a bandit of its own in each."""
    dim = len(direction)
    if rng.random() < 0.5:
        others = np.where(rng.random((count, 1)) < 0.5, direction, unit_vectors(rng, count, dim))
        return arms[None], rng.permutation(np.vstack([direction, others[1:]]))
    axes = random_turn(rng, dim)[: min(count, dim)]
    means = np.array([rng.permutation(arms @ direction) for _ in axes])
    return (means.T @ axes)[None], np.resize(axes, (count, dim))


_FAMILIES: list[Callable[[np.random.Generator, int, int, float], Drawn]] = [
    _needle,
    _known_best,
    _hypercube,
    _sphere,
    _ball,
    _end_of_optimism,
    _decoys,
    _decoys,  # twice, since it has the most forms
    _bad_lookalike,
]
