"""The one place where contexts, masks, arms and rewards are checked. Kernels check no types or bounds."""

import decimal
import functools
import math
import numbers
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from agents._core.algebra import dot
from agents._core.simd import LANES, load, load_some, splat, total
from agents.common import LARGEST, Bools, Floats, Ints, Layout, brief, inlined, kernel, require_memory

_ARRAY, _FLOAT, _INT, _BOOL = np.ndarray, np.dtype(np.float64), np.dtype(np.int64), np.dtype(np.bool_)
_Shape = tuple[int, ...]
_Hook = TypeVar("_Hook", bound=Callable[..., object])


class Round(NamedTuple):
    """A round holds the arguments of ``learn``."""

    contexts: Floats
    arms: Ints
    rewards: Floats
    mask: Bools


class Inputs:
    """This converts arrays or refuses them, before anything changes.

    ``offer`` and ``outcome`` take what a caller gives an agent. The other methods take what an agent gives
    its model. The arrays that the first two have just made pass those at no cost.

    Args:
        is_batch: Whether the caller's arrays have a leading axis of learners.
        trusts_agent: Whether the agent is known to leave the values of arms and rewards as they are.
    """

    def __init__(
        self, layout: Layout, learners: int, is_batch: bool = True, trusts_agent: bool = False
    ) -> None:
        self._layout, self._learners, self._trusts_agent = layout, learners, trusts_agent
        self._callers_axes: _Shape = (learners,) if is_batch else ()
        self._callers_shape: _Shape | None = None  # the latest that passed
        self._contexts = np.zeros((learners, 1, layout.dim))
        self._mask = self._all_arms = np.ones((learners, layout.blocks), np.bool_)
        self._arms, self._rewards = self._buffers = np.zeros(learners, np.int64), np.zeros(learners)

    def offer(self, contexts: Any, mask: Any) -> tuple[Floats, Bools]:
        """Return the contexts as (learners, rows, dim), and the available arms as (learners, arms)."""
        if type(contexts) is not _ARRAY or contexts.dtype is not _FLOAT or not contexts.flags.carray:
            contexts = plain_floats("contexts", contexts)
        if contexts.shape != self._callers_shape:
            n_arms = self._layout.blocks * self._count_rows(contexts.shape, self._callers_axes)
            self._callers_shape, self._all_arms = contexts.shape, np.ones((self._learners, n_arms), np.bool_)
        # Always a view, since the caller could give its own array another shape later.
        if self._layout.per_arm:
            shaped = contexts.reshape(self._learners, 1, -1)
        else:
            shaped = contexts[:] if self._callers_axes else contexts[None]
        if not is_small(shaped):
            refuse_values("contexts", contexts)
        mask = self._all_arms if mask is None else self._checked_mask(mask, shaped, self._callers_axes)
        self._contexts, self._mask = shaped, mask
        return shaped, mask

    def outcome(self, arm: Any, reward: Any) -> tuple[Ints, Floats]:
        """Return each learner's arm and reward in the round of the latest offer. The arrays are reused."""
        contexts, mask, axes, (arms, rewards) = self._contexts, self._mask, self._callers_axes, self._buffers
        is_one_plain_pair = not axes and type(arm) is int and isinstance(reward, float)
        if is_one_plain_pair and mask is self._all_arms and 0 <= arm < mask.size and abs(reward) <= LARGEST:
            arms[0], rewards[0] = arm, reward
        elif axes and _are_plain_arrays(arm, reward, axes) and _can_learn(contexts, arm, reward, mask):
            arms, rewards = arm, reward
        else:
            _fill_outcome(arms, rewards, arm, reward, contexts, mask, axes)
        self._arms, self._rewards = arms, rewards
        return arms, rewards

    def contexts(self, contexts: Any) -> Floats:
        """Return contexts as (learners, rows, dim). They may lack the axis of a single learner or row."""
        if contexts is self._contexts:
            return self._contexts
        array = plain_floats("contexts", contexts)
        rows = self._count_rows(array.shape, self._axes_of(array, 3))
        return array.reshape(self._learners, rows, self._layout.dim)

    def contexts_and_mask(self, contexts: Any, mask: Any) -> tuple[Floats, Bools]:
        """Return the checked contexts and mask. With no mask, every arm is available."""
        if contexts is self._contexts and mask is self._mask:
            return contexts, mask
        contexts = self.contexts(contexts)
        if mask is None:
            return contexts, np.ones((self._learners, self._layout.blocks * contexts.shape[1]), np.bool_)
        return contexts, self._checked_mask(mask, contexts, self._axes_of(mask, 2))

    def round(self, contexts: Any, arms: Any, rewards: Any, mask: Any) -> tuple[Floats, Ints, Floats, Bools]:
        """Return the checked fields of a ``Round``."""
        is_latest = contexts is self._contexts and arms is self._arms and rewards is self._rewards
        if is_latest and self._trusts_agent and (mask is None or mask is self._mask):
            return contexts, arms, rewards, self._mask
        contexts, mask = self.contexts_and_mask(contexts, mask)
        outcome = np.empty(self._learners, np.int64), np.empty(self._learners)
        _fill_outcome(*outcome, arms, rewards, contexts, mask, self._axes_of(arms, 1))
        return contexts, *outcome, mask

    def rows(
        self, contexts: Any, blocks: Any, rewards: Any, weights: Any
    ) -> tuple[Floats, Ints, Floats, Floats]:
        """Return the checked arguments of a model's ``learn``. With no weights, each is 1."""
        blocks, most = real_numbers("blocks", blocks), self._layout.blocks - 1
        count = blocks.shape[-1] if blocks.ndim else 0
        if blocks.dtype.kind not in "iu" or not ((blocks >= 0) & (blocks <= most)).all():
            raise ValueError(f"blocks must be integers from 0 to {most}, got {brief(blocks)}.")
        contexts = self.by_learner("contexts", contexts, count, self._layout.dim)
        rewards = self.by_learner("rewards", rewards, count)
        refuse_values("contexts", contexts)
        refuse_values("rewards", rewards)
        blocks = self.by_learner("blocks", blocks, count).astype(np.int64)
        weights = np.ones(blocks.shape) if weights is None else self.by_learner("weights", weights, count)
        if not ((weights >= 0) & (weights <= LARGEST)).all():
            raise ValueError(f"weights must be finite and at least 0, got {brief(weights)}.")
        return contexts, blocks, rewards, weights

    def by_learner(self, name: str, values: Any, *shape: int) -> Floats:
        """Return some further numbers as floats, if they have the given shape for each learner."""
        array = plain_floats(name, values)
        if array.shape != (self._learners, *shape):
            raise ValueError(f"{name} must have shape {(self._learners, *shape)}, got {array.shape}.")
        return array

    def _axes_of(self, array: Any, whole_ndim: int) -> _Shape:
        return () if self._learners == 1 and np.ndim(array) < whole_ndim else (self._learners,)

    def _count_rows(self, shape: _Shape, axes: _Shape) -> int:
        dim, of_one = self._layout.dim, shape[len(axes) :]
        rows = 1 if self._layout.per_arm or not of_one else of_one[0]
        fits = bool(of_one) and math.prod(of_one) == dim if self._layout.per_arm else of_one == (rows, dim)
        if not fits or rows == 0 or shape[: len(axes)] != axes:
            wanted = str((*axes, dim) if self._layout.per_arm else (*axes, "n_arms", dim)).replace("'", "")
            raise ValueError(f"contexts must have shape {wanted}, got {shape}.")
        return rows

    def _checked_mask(self, mask: Any, contexts: Floats, axes: _Shape) -> Bools:
        shape = (*axes, self._layout.blocks * contexts.shape[1])
        is_one_plain_mask = not axes and type(mask) is _ARRAY and mask.dtype is _BOOL and mask.shape == shape
        if is_one_plain_mask and 1 in mask.tobytes():  # a tenth of the time of any()
            return np.array(mask, ndmin=2)
        given = real_numbers("mask", mask)
        if given.shape != shape:
            raise ValueError(f"mask must have shape {shape}, got {given.shape}.")
        available = np.ascontiguousarray(given != 0).reshape(self._learners, -1)
        if given.dtype.kind != "b" and (given != available).any():
            raise ValueError("mask must hold only 0 (unavailable) and 1 (available).")
        if not available.any(axis=1).all():
            raise ValueError("mask leaves no arm available; at least one entry must be 1.")
        return available


def plain_floats(name: str, value: object) -> Floats:
    """Return a writable, aligned float64 array with each row in one piece. It is a copy only if need be."""
    if type(value) is np.ndarray and value.dtype is _FLOAT and value.flags.carray:
        return value
    return np.array(real_numbers(name, value), dtype=np.float64, order="C")


def real_numbers(name: str, value: Any) -> NDArray[np.generic]:
    """Return the value as an array of booleans, integers or floats, with NaN for what is missing."""
    if hasattr(value, "toarray"):  # SciPy's sparse matrices
        require_memory(int(np.prod(value.shape)), f"The dense form of {name}", "Use fewer features.")
        value = value.toarray()
    if isinstance(value, np.ma.MaskedArray) and value.mask.any():
        value = np.where(value.mask, np.nan, value.data.astype(object))
    try:
        array = np.asarray(value)
    except ValueError:
        raise ValueError(f"{name} must be a rectangular array; its rows differ in length.") from None
    except (TypeError, RuntimeError) as error:  # such as a tensor that needs gradients
        raise ValueError(f"{name} must be convertible to a NumPy array: {brief(error)}") from None
    if array.dtype == object:  # a DataFrame of mixed or nullable columns
        array = np.array([_number(name, item) for item in array.flat]).reshape(array.shape)
    if array.dtype.kind not in "biuf":
        raise ValueError(f"{name} must hold real numbers, got {type(value).__name__} of type {array.dtype}.")
    return array


def refuse_values(name: str, values: Floats) -> None:
    """Name the first value that is NaN, infinite or too large."""
    bad = np.argwhere(~(np.abs(values) <= LARGEST))
    if len(bad):
        where = str(bad[0].tolist()) if values.ndim else ""
        raise ValueError(
            f"{name}{where} is {values[tuple(bad[0])]}; every value must be finite and at most "
            f"{LARGEST:g} in size. The agent is unchanged."
        )


def _number(name: str, item: object) -> float:
    if item is None or type(item).__name__ == "NAType":
        return np.nan
    if not isinstance(item, numbers.Real | decimal.Decimal | np.bool_):
        raise ValueError(f"{name} must hold real numbers, got {brief(item)}.")
    if isinstance(item, int | np.integer) and abs(int(item)) < 2**63:
        return int(item)
    try:
        return float(item)
    except OverflowError:
        return np.inf


def rechecked(hook: _Hook) -> _Hook:
    """Make a ``choose`` or a ``learn`` check the arrays that it reads, since a subclass may pass it any."""

    def choose(agent: Any, contexts: object, mask: object) -> object:
        contexts, mask = agent.blueprint.inputs.contexts_and_mask(contexts, mask)
        return hook(agent, contexts, mask)

    def learn(agent: Any, contexts: object, arms: object, rewards: object, mask: object) -> None:
        contexts, arms, rewards, mask = agent.blueprint.inputs.round(contexts, arms, rewards, mask)
        hook(agent, contexts, arms, rewards, mask)

    return cast(_Hook, functools.wraps(hook)(learn if hook.__name__ == "learn" else choose))


def played(contexts: Floats, arms: Ints) -> Floats:
    """Return each learner's context for its arm."""
    return contexts[:, 0] if contexts.shape[1] == 1 else contexts[np.arange(len(arms)), arms]


def offered_rows(contexts: Floats, mask: Bools) -> Bools:
    """Return which rows of the contexts belong to an available arm. A single row belongs to all arms."""
    return mask if contexts.shape[1] > 1 else np.ones((len(mask), 1), np.bool_)


@inlined
def locate(arm: int, blocks: int) -> tuple[int, int]:
    """Return the block and the row of contexts that belong to an arm."""
    return (0, arm) if blocks == 1 else (arm, 0)


def _are_plain_arrays(arms: Any, rewards: Any, shape: _Shape) -> bool:
    are_arrays = type(arms) is type(rewards) is _ARRAY
    have_types = are_arrays and arms.dtype is _INT and rewards.dtype is _FLOAT
    return have_types and arms.shape == rewards.shape == shape


def _fill_outcome(
    arms: Ints, rewards: Floats, arm: object, reward: object, contexts: Floats, mask: Bools, axes: _Shape
) -> None:
    given_arms = _one_each("arm", arm, axes)
    arms[:] = given_arms if given_arms.dtype.kind in "iu" else -1
    rewards[:] = _one_each("reward", reward, axes)
    if _can_learn(contexts, arms, rewards, mask):
        return
    if arms.min() < 0 or arms.max() >= mask.shape[1]:
        raise ValueError(f"arm must be an integer from 0 to {mask.shape[1] - 1}, got {brief(arm)}.")
    refuse_values("reward", rewards.reshape(axes))
    refuse_values("contexts", contexts)
    unavailable = arms[mask[np.arange(len(arms)), arms].argmin()]
    raise ValueError(f"arm {unavailable} is unavailable in the mask given; pass that round's own mask.")


def _one_each(name: str, value: object, axes: _Shape) -> NDArray[np.generic]:
    array = real_numbers(name, value)
    if array.shape != axes:
        wanted = f"have shape {axes}, one for each learner" if axes else "be one number"
        raise ValueError(f"{name} must {wanted}, got shape {array.shape}.")
    return array


@kernel
def is_small(contexts: Floats) -> bool:
    """Return True only if all values are small enough. NaN and infinity both spoil a sum of squares."""
    size = contexts.size
    whole = size - size % (4 * LANES)
    s0 = s1 = s2 = s3 = splat(0.0)
    for i in range(0, whole, 4 * LANES):
        x0, x1 = load(contexts, (0, 0, i)), load(contexts, (0, 0, i + LANES))
        x2, x3 = load(contexts, (0, 0, i + 2 * LANES)), load(contexts, (0, 0, i + 3 * LANES))
        s0, s1, s2, s3 = s0 + x0 * x0, s1 + x1 * x1, s2 + x2 * x2, s3 + x3 * x3
    for i in range(whole, size, LANES):
        x0 = load_some(contexts, (0, 0, i), size - i)
        s0 += x0 * x0
    return total((s0 + s1) + (s2 + s3)) <= LARGEST**2


@kernel
def _can_learn(contexts: Floats, arms: Ints, rewards: Floats, mask: Bools) -> bool:
    """Return whether every arm is available, and its context and its reward are finite."""
    _, rows, dim = contexts.shape
    for n, arm in enumerate(arms):
        if not (0 <= arm < mask.shape[1] and mask[n, arm] and abs(rewards[n]) <= LARGEST):
            return False
        x = contexts[n, min(arm, rows - 1)]
        if not dot(x, x, dim) <= dim * LARGEST**2:
            return False
    return True
