"""Random numbers for a batch, such that a learner's draws do not depend on the rest of the batch."""

import copy
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from agents._core.choice import pick_best
from agents._core.inputs import plain_floats, real_numbers
from agents._core.state import Arrays, Stateful, like
from agents.common import Bools, Floats, Ints, kernel, require_memory, whole_number
from agents.common.ziggurat import next_normal

# Envs use another key, so an env and an agent given the same seed draw independent streams.
_AGENT_KEY = 0xA6E27
_BLOCK = 8192
_ARRAY, _FLOAT, _BOOL = np.ndarray, np.dtype(np.float64), np.dtype(np.bool_)

_Position = tuple[NDArray[np.uint64], int, int]
Mark = tuple[_Position, _Position, _Position]


def generator_for(seed: int, *stream: int) -> np.random.Generator:
    """Return one of a learner's independent streams."""
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=(_AGENT_KEY, *stream))))


class _Pool(Stateful):
    """A pool draws a block of numbers at a time, because a call to a generator costs as much as a round."""

    def __init__(self, seeds: Sequence[int], stream: int, normal: bool) -> None:
        self._seeds, self._stream, self._normal = tuple(seeds), stream, normal
        self._made_generators: list[np.random.Generator] = []
        self._origin: NDArray[np.uint64] | None = None
        self._numbers = np.empty((0, len(seeds), 0))
        self._rows = self._width = self._used = 0
        self._spare: Floats | None = None  # a copy of the block, made only for marks

    @property  # cached_property would slow every later access to an attribute
    def _generators(self) -> list[np.random.Generator]:
        """Make them late, since each costs as much as a hundred rounds and most agents use one pool."""
        if not self._made_generators:
            self._made_generators = [generator_for(seed, self._stream) for seed in self._seeds]
        return self._made_generators

    def _states_before_the_block(self) -> NDArray[np.uint64]:
        if self._origin is None:
            self._origin = self._generator_states()
        return self._origin

    def take(self, count: int) -> Floats:
        if count != self._width or self._used == self._rows:
            count = count if type(count) is int and count > 0 else whole_number("the count of draws", count)
            if self._used == self._rows or count > self._width:
                self._refill(max(count, self._width))
            if count < self._width:
                return self.take(self._width)[:, :count].copy()
        self._used += 1
        return self._numbers[self._used - 1]

    def take_many(self, takes: int) -> Floats:
        """Return what so many more calls of ``take`` would give, at the present width, along a first axis."""
        pieces = [np.empty((0, len(self._generators), self._width))]
        while takes:
            pieces.append(self.coming(self._width, takes))
            self.skip(len(pieces[-1]))
            takes -= len(pieces[-1])
        return np.concatenate(pieces)

    def coming(self, count: int, most: int) -> Floats:
        """Return what at least one and at most so many calls of ``take`` would give next, and take none."""
        if self._used == self._rows or count > self._width:
            self._refill(max(count, self._width))
        return np.ascontiguousarray(self._numbers[self._used : self._used + most, :, :count])

    def skip(self, takes: int) -> None:
        """Count the first rows of what ``coming`` gave as taken."""
        self._used += takes

    def _refill(self, width: int) -> None:
        require_memory(len(self._generators) * width, f"A draw of {width:,} numbers", "Draw fewer.")
        self._origin = self._generator_states()
        self._rows = max(1, min(1024, _BLOCK // width))
        self._width = width
        self._used = 0
        block = self._numbers = np.empty((self._rows, len(self._generators), width))
        self._spare = None
        for learner, generator in enumerate(self._generators):
            if self._normal:
                _fill_normal(generator, block, learner)
            else:
                block[:, learner] = generator.random((self._rows, width))

    def mark(self) -> _Position:
        if self._spare is None:
            self._spare = self._numbers.copy()  # a caller may write into the numbers that it takes
        return self._states_before_the_block(), self._width, self._used

    def rewind(self, mark: _Position) -> None:
        origin, width, used = mark
        if origin is self._origin and self._spare is not None:
            self._numbers[used : self._used] = self._spare[used : self._used]
            self._used = used
        else:
            self._rows = self._width = 0
            self.restore_arrays({"origin": origin, "position": np.array([width, used])})

    def has_drawn(self) -> bool:
        return self._width > 0

    def _generator_states(self) -> NDArray[np.uint64]:
        return np.array([generator.bit_generator.state["state"]["state"] for generator in self._generators])

    def saved_arrays(self) -> Arrays:
        position = np.array([self._width, self._used], dtype=np.int64)
        return {"origin": self._states_before_the_block(), "position": position}

    def restore_arrays(self, arrays: Arrays) -> None:
        self._origin = like(self._states_before_the_block(), "origin", arrays)
        for generator, words in zip(self._generators, self._origin, strict=True):
            generator.bit_generator.state = {**generator.bit_generator.state, "state": {"state": words}}
        width, used = arrays["position"].tolist()
        if width:
            self._refill(width)
        if not 0 <= used <= self._rows:
            raise ValueError("the position in the random stream is out of range")
        self._used = used


class _CountingPool:
    def __init__(self, pool: _Pool) -> None:
        self._pool = pool
        self._takes = 0

    def take(self, count: int) -> Floats:
        self._takes += 1
        return self._pool.take(count)

    def dealt_to(self, rounds: int) -> "_DealtPool":
        numbers = self._pool.take_many(rounds * self._takes)
        return _DealtPool(numbers.reshape(rounds, self._takes, numbers.shape[2]))


class _DealtPool:
    def __init__(self, numbers: Floats) -> None:
        self._takes = iter(numbers.swapaxes(0, 1))

    def take(self, count: int) -> Floats:
        return next(self._takes)[:, :count].copy()


class Random(Stateful):
    """``normal(n)`` and ``uniform(n)`` give n numbers for each learner, with shape (learners, n)."""

    attributes_in_file = ["normals", "uniforms", "choices"]

    def __init__(self, seeds: Sequence[int]) -> None:
        self.start(seeds)
        self._arms = np.empty(len(seeds), np.int64)

    def start(self, seeds: Sequence[int]) -> None:
        """Begin every stream anew, with a seed for each learner."""
        self.normals = _Pool(seeds, 0, normal=True)
        self.uniforms = _Pool(seeds, 1, normal=False)
        self.choices = _Pool(seeds, 2, normal=False)

    def normal(self, count: int) -> Floats:
        return self.normals.take(count)

    def uniform(self, count: int) -> Floats:
        return self.uniforms.take(count)

    def mark(self) -> Mark:
        """Return the position in each stream, for ``rewind``."""
        return self.normals.mark(), self.uniforms.mark(), self.choices.mark()

    def rewind(self, mark: Mark) -> None:
        """Go back to a mark, so that the same numbers come again."""
        self.normals.rewind(mark[0])
        self.uniforms.rewind(mark[1])
        self.choices.rewind(mark[2])

    def counting(self) -> "Random":
        """Return one learner's streams, made to count their draws in one round for ``dealt_to``."""
        return self._with_pools(_CountingPool, 1)

    def dealt_to(self, rounds: int) -> "Random":
        """Return the numbers of so many more rounds like the counted one, with rounds as the learners."""
        return self._with_pools(lambda pool: pool.dealt_to(rounds), rounds)

    def _with_pools(self, convert: Callable[[Any], Any], learners: int) -> "Random":
        twin = copy.copy(self)
        twin.normals, twin.uniforms, twin.choices = map(convert, (self.normals, self.uniforms, self.choices))
        twin._arms = np.empty(learners, np.int64)  # noqa: SLF001
        return twin

    def has_drawn(self) -> bool:
        """Return whether any number has been taken."""
        return any(pool.has_drawn() for pool in (self.normals, self.uniforms, self.choices))

    def best_arms(self, scores: Floats, mask: Bools) -> Ints:
        """Return each learner's best available arm, with ties at random. The array is reused."""
        if type(scores) is not _ARRAY or scores.dtype is not _FLOAT:
            scores = plain_floats("scores", scores)
        if type(mask) is not _ARRAY or mask.dtype is not _BOOL:
            mask = real_numbers("mask", mask) != 0
        if scores.ndim != 2 or scores.shape != mask.shape or len(mask) != len(self._arms):
            raise ValueError(
                f"scores and mask must have one shape, (learners, arms); got {scores.shape} and {mask.shape}."
            )
        if not pick_best(scores, mask, self.choices.take(1), self._arms):
            raise ValueError("scores gave an available arm the score NaN.")
        return self._arms

    def draw_arms(self, probabilities: Floats) -> Ints:
        """Draw an arm for each learner, with the given chances."""
        cumulative = probabilities.cumsum(axis=1)
        return (cumulative > self.choices.take(1) * cumulative[:, -1:]).argmax(axis=1)


@kernel
def _fill_normal(generator: np.random.Generator, block: Floats, learner: int) -> None:
    """Fill a learner's part of a block with what NumPy would draw."""
    for row in range(block.shape[0]):
        for column in range(block.shape[2]):
            block[row, learner, column] = next_normal(generator.bit_generator)
