"""A mutation makes a new instance by a small or a large change to one that was hard."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from agents.common import Floats
from hcsa_gym.envs.problem import unit_vectors
from hcsa_gym.study.search.families import log_uniform, random_turn
from hcsa_gym.study.search.instance import Instance

_STEPS = (0.1, 1.0)  # the least and the largest, as a share of what is changed
_TINY = 1e-12


class _Draft(NamedTuple):
    """A draft holds copies of an instance's arrays, and the part of them that is to change."""

    all_arms: Floats
    directions: Floats
    stretches: Floats
    set_index: int

    @property
    def arms(self) -> Floats:
        return self.all_arms[self.set_index % len(self.all_arms)]

    @property
    def direction(self) -> Floats:
        return self.directions[self.set_index % len(self.directions)]

    @property
    def means(self) -> Floats:
        return self.arms @ self.direction

    @property
    def uphill(self) -> Floats:
        """Return the change to an arm that adds 1 to its mean."""
        return self.direction / (self.direction @ self.direction + _TINY)


_Change = Callable[[_Draft, np.random.Generator, float], None]


def mutated(instance: Instance, rng: np.random.Generator) -> Instance:
    """Return an instance that differs from this one by a change or a few."""
    space = instance.space
    changes = _CHANGES + (_CHANGES_OF_SETS if space.sets > 1 else [])
    for _ in range(rng.geometric(0.6)):
        arrays = instance.arms.copy(), instance.directions.copy(), instance.stretches.astype(np.float64)
        change = changes[rng.integers(len(changes))]
        draft = _Draft(*arrays, int(rng.integers(space.sets)))
        change(draft, rng, log_uniform(rng, *_STEPS))
        if space.sets > 1 and rng.random() < 0.7:
            _change_copies_alike(instance, draft)
        instance = space.instance(*arrays)
    return instance


def _change_copies_alike(instance: Instance, draft: _Draft) -> None:
    """Keep the changed set's copies equal to it, since a trap often needs them all."""
    sets = draft.directions if instance.space.is_per_arm else draft.all_arms
    is_copy = [np.array_equal(one, instance.sets[draft.set_index]) for one in instance.sets]
    sets[is_copy] = sets[draft.set_index]


def _factor(rng: np.random.Generator, step: float) -> float:
    return math.exp(step * rng.choice([-1, 1]))


def _some_arms(draft: _Draft, rng: np.random.Generator) -> list[int]:
    """Choose one arm with its copies, or the best, or all the others."""
    arms, best = draft.arms, int(draft.means.argmax())
    kind = rng.integers(4)
    if kind == 0:
        return [best]
    if kind == 1:
        return [arm for arm in range(len(arms)) if arm != best]
    chosen = int(rng.integers(len(arms)))
    return [chosen] if kind == 2 else np.flatnonzero((arms == arms[chosen]).all(axis=1)).tolist()


def _scale_direction(draft: _Draft, rng: np.random.Generator, step: float) -> None:
    is_short = np.linalg.norm(draft.direction) < 0.99
    draft.direction[:] *= _factor(rng, step) if is_short else math.exp(-step)


def _move_direction(draft: _Draft, rng: np.random.Generator, step: float) -> None:
    draft.direction[:] += step * np.linalg.norm(draft.direction) * unit_vectors(rng, len(draft.direction))


def _move_arms(draft: _Draft, rng: np.random.Generator, step: float) -> None:
    draft.arms[_some_arms(draft, rng)] += step * unit_vectors(rng, len(draft.direction))


def _move_arms_sideways(draft: _Draft, rng: np.random.Generator, step: float) -> None:
    """Move arms so that their means stay, as far as the ball allows."""
    chosen, means = _some_arms(draft, rng), draft.means
    moves = unit_vectors(rng, len(chosen) if rng.random() < 0.5 else 1, len(draft.direction))
    draft.arms[chosen] += step * moves
    _restore_means(draft, means)


def _scale_arms_sideways(draft: _Draft, rng: np.random.Generator, step: float) -> None:
    """Make arms tell more or less of the other directions, at the same means."""
    means = draft.means
    draft.arms[_some_arms(draft, rng)] *= _factor(rng, 2 * step)
    _restore_means(draft, means)


def _scale_arms(draft: _Draft, rng: np.random.Generator, step: float) -> None:
    draft.arms[_some_arms(draft, rng)] *= _factor(rng, step)


def _scale_gaps(draft: _Draft, rng: np.random.Generator, step: float) -> None:
    means = draft.means
    chosen, gaps = _some_arms(draft, rng), means.max() - means
    means[chosen] += (_factor(rng, step) - 1) * np.where(gaps > 0, -gaps, np.median(gaps))[chosen]
    _restore_means(draft, means)


def _shift_means(draft: _Draft, rng: np.random.Generator, step: float) -> None:
    """Raise or lower all means alike, since most agents start from a guess of 0."""
    _restore_means(draft, draft.means + step * rng.choice([-1, 1]) * np.linalg.norm(draft.direction))


def _trade_lengths(draft: _Draft, rng: np.random.Generator, step: float) -> None:
    """Lengthen the direction and shorten the arms along it, or the reverse, at the same means."""
    means = draft.means
    draft.direction[:] *= min(_factor(rng, step), 1 / (np.linalg.norm(draft.direction) + _TINY))
    _restore_means(draft, means)


def _copy_arm(draft: _Draft, rng: np.random.Generator, step: float) -> None:
    draft.arms[_some_arms(draft, rng)] = draft.arms[rng.integers(len(draft.arms))]


def _replace_arm(draft: _Draft, rng: np.random.Generator, step: float) -> None:
    draft.arms[rng.integers(len(draft.arms))] = unit_vectors(rng, len(draft.direction))


def _relabel(draft: _Draft, rng: np.random.Generator, step: float) -> None:
    """Shuffle the arms or turn the space, which matters only to an agent that treats some unlike others."""
    if rng.random() < 0.5:
        draft.arms[:] = rng.permutation(draft.arms)
        return
    turn = random_turn(rng, len(draft.direction))
    draft.all_arms[:] = draft.all_arms @ turn
    draft.directions[:] = draft.directions @ turn


def _scale_stretch(draft: _Draft, rng: np.random.Generator, step: float) -> None:
    changed = slice(None) if rng.random() < 0.3 else draft.set_index
    draft.stretches[changed] = np.ceil(draft.stretches[changed] * _factor(rng, 4 * step))


def _copy_set(draft: _Draft, rng: np.random.Generator, step: float) -> None:
    other = draft._replace(set_index=int(rng.integers(len(draft.stretches))))
    draft.arms[:], draft.direction[:] = other.arms, other.direction


def _restore_means(draft: _Draft, means: Floats) -> None:
    """Give the arms these means, and shorten what lies sideways where an arm would leave the ball."""
    sideways = draft.arms - np.outer(draft.means, draft.uphill)
    along = np.outer(means, draft.uphill)
    room = np.sqrt(np.maximum(1 - (along**2).sum(axis=1, keepdims=True), 0))
    lengths = np.linalg.norm(sideways, axis=1, keepdims=True)
    draft.arms[:] = along + sideways * np.minimum(room / (lengths + _TINY), 1)


_CHANGES: list[_Change] = [
    _scale_direction,
    _move_direction,
    _move_arms,
    _move_arms_sideways,
    _scale_arms_sideways,
    _scale_arms,
    _scale_gaps,
    _shift_means,
    _trade_lengths,
    _copy_arm,
    _replace_arm,
    _relabel,
]
_CHANGES_OF_SETS: list[_Change] = [_scale_stretch, _scale_stretch, _scale_stretch, _copy_set]
