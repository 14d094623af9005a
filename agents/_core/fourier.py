"""Random Fourier features (Rahimi and Recht 2007), which let a linear model fit a smooth reward."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from agents._core.inputs import Round, offered_rows
from agents._core.random import generator_for
from agents._core.simd import LANES, load, splat, splat_at, store
from agents._core.state import Arrays, Stateful, below
from agents.common import Bools, Floats, Ints, inlined, kernel, require_memory

_FREQUENCIES = 128
_RANDOM_STREAM = 3
_MOST_COMPARED = 256  # contexts, for the median distance
_LINEAR_WEIGHT = 0.5
_ENOUGH_ROUNDS, _ENOUGH_CONTEXTS = 8, 64


class FourierFeatures(Stateful):
    """The features for the kernel exp(-|x - x'|^2 / s) are cos(xW), sin(xW) and half of x at unit scale.

    s is the median squared distance between the contexts seen so far. It is taken anew after 1, 2, 4, ...
    rounds until enough are seen, and each time a model must learn those rounds again.
    """

    attributes_in_file = ["directions", "scales", "warm_up"]

    def __init__(self, seeds: Sequence[int], dim: int) -> None:
        self.directions = random_directions(seeds, dim, _FREQUENCIES)
        self.scales = np.zeros((len(seeds), 2))  # of the angles and of x; 0 before the first round
        self.warm_up = WarmUp()
        self._is_scaled = False
        self._everyone = np.arange(len(seeds))

    @staticmethod
    def dim_for(dim: int) -> int:
        """Return the number of features, for contexts of a length."""
        return 2 * _FREQUENCIES + dim

    def of(self, contexts: Floats, mask: Bools, only: Ints | None = None) -> Floats:
        """Return the features of each row of checked contexts, for all learners or ``only`` some."""
        scales = self.scales if self._is_scaled else _scales([(contexts, mask)])
        learners = self._everyone if only is None else only
        features = np.empty((len(learners), contexts.shape[1], self.dim_for(contexts.shape[2])))
        _map(learners, contexts, self.directions, scales, features)
        return features

    def fit_scales(self, rounds: list[Round]) -> None:
        """Take the scales anew from the contexts of some rounds."""
        self.scales[:] = _scales([(earlier.contexts, earlier.mask) for earlier in rounds])
        self._is_scaled = True

    def restore_arrays(self, arrays: Arrays) -> None:
        super().restore_arrays(arrays)
        self._is_scaled = bool(self.scales.any())


def random_directions(seeds: Sequence[int], dim: int, frequencies: int) -> Floats:
    """Draw the matrix W for each learner. ``frequencies`` is a multiple of LANES."""
    require_memory(len(seeds) * dim * frequencies, "The Fourier features", "Use fewer learners.")
    generators = [generator_for(seed, _RANDOM_STREAM) for seed in seeds]
    return np.array([generator.standard_normal((dim, frequencies)) for generator in generators])


def scales_for(seen: Floats) -> tuple[float, float]:
    """Return the scale of the angles and the scale of x that suit some contexts."""
    from scipy.spatial.distance import pdist  # slow to import

    length = np.mean(np.sum(seen**2, axis=1)) or 1.0
    distances = pdist(seen[:: math.ceil(len(seen) / _MOST_COMPARED)], "sqeuclidean")
    distances = distances[distances > 0]  # a context that recurs says nothing of the scale
    spread = np.median(distances) if len(distances) else length
    return 2**0.5 / spread**0.5, _LINEAR_WEIGHT / length**0.5


def _scales(offers: list[tuple[Floats, Bools]]) -> Floats:
    scales = np.empty((len(offers[0][0]), 2))
    for n in range(len(scales)):
        scales[n] = scales_for(np.concatenate([x[n, offered_rows(x, mask)[n]] for x, mask in offers]))
    return scales


@kernel
def _map(learners: Ints, contexts: Floats, directions: Floats, scales: Floats, features: Floats) -> None:
    for index, n in enumerate(learners):
        for row in range(contexts.shape[1]):
            map_row(contexts[n, row], directions[n], scales[n], features[index, row])


@inlined
def map_row(x: Floats, directions: Floats, scales: Floats, out: Floats) -> None:
    """Write one learner's features of one context into ``out``."""
    frequencies = directions.shape[1]
    norm = frequencies**-0.5
    for j in range(0, frequencies, LANES):
        angles = splat(0.0)
        for i in range(len(x)):
            angles += splat_at(x, (i,)) * load(directions, (i, j))
        store(out, (j,), angles * splat(scales[0]))
    for j in range(frequencies):
        angle = out[j]
        out[j], out[frequencies + j] = norm * math.cos(angle), norm * math.sin(angle)
    for i in range(len(x)):
        out[2 * frequencies + i] = scales[1] * x[i]


class WarmUp(Stateful):
    """A warm-up holds at most 64 rounds, and none once they are enough."""

    names_in_file = {"is_enough": "is_over"}

    def __init__(self) -> None:
        self.is_over = False
        self._rounds: list[Round] = []

    def learn(
        self, latest: Round, learn: Callable[[Round], None], restart: Callable[[list[Round]], None]
    ) -> None:
        """Learn a round. Whenever the first rounds have doubled, restart, and learn all of them again."""
        learn(latest)  # first, since it may refuse the round
        if self.is_over:
            return
        self._rounds.append(Round(*map(np.copy, latest)))  # type: ignore[arg-type]
        if len(self._rounds).bit_count() > 1:
            return
        restart(self._rounds)
        for earlier in self._rounds:
            added_arms = latest.mask.shape[1] - earlier.mask.shape[1] if latest.contexts.shape[1] == 1 else 0
            learn(earlier._replace(mask=np.pad(earlier.mask, [(0, 0), (0, max(added_arms, 0))])))
        contexts_seen = sum(earlier.contexts.shape[1] for earlier in self._rounds)
        if len(self._rounds) >= _ENOUGH_ROUNDS and contexts_seen >= _ENOUGH_CONTEXTS:
            self.is_over = True
            self._rounds = []

    def saved_arrays(self) -> Arrays:
        arrays = super().saved_arrays() | {"count": np.array(len(self._rounds))}
        for index, earlier in enumerate(self._rounds):
            arrays |= {f"{index}.{field}": array for field, array in earlier._asdict().items()}
        return arrays

    def restore_arrays(self, arrays: Arrays) -> None:
        super().restore_arrays(arrays)
        self._rounds = [Round(**below(str(index), arrays)) for index in range(arrays["count"].item())]  # type: ignore[arg-type]
