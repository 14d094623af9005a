"""What a problem must say about itself for the Env and the VectorEnv to serve it."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from agents._settings import LARGEST, Configurable, setting

if TYPE_CHECKING:
    from hcsa_gym.envs.stream import Stream

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]


class Problem(Configurable):
    """Checked settings. Each seed gets a shallow copy, on which ``reset`` draws that seed's problem."""

    horizon: int = setting(10_000, "rounds in an episode", at_least=1, at_most=10**12)
    availability: float = setting(1.0, "chance that an arm can be played in a round", above=0, at_most=1)
    delay: int = setting(0, "rounds by which each reward is late", at_least=0)
    batch: int = setting(1, "rewards are handed over only in every batch-th round", at_least=1)

    # Set by a subclass, as settings or in _prepare.
    dim: int
    n_arms: int

    _per_arm: ClassVar[bool] = False
    _bound = 1e6  # on each entry of a context, for the observation space
    _floats_a_seed = 0  # what reset keeps, if that is much

    def __init__(self, **settings: Any) -> None:
        self._name = type(self).__name__
        self._configure(self._name, settings)
        self._given = {name for name, value in settings.items() if value is not None}
        self._prepare()

    def reset(self, rng: np.random.Generator) -> None:
        """Draw whatever stays the same for one seed."""

    def _prepare(self) -> None:
        """Settle the settings that depend on each other, and read any file."""

    def _draw(self, rng: np.random.Generator, rounds: Ints) -> tuple[Floats, Floats]:
        """The contexts and the arms' mean rewards in the given rounds, which count from 0."""
        raise NotImplementedError

    def _noise(self, rng: np.random.Generator, count: int) -> Floats:
        """Rewards less their means in the next ``count`` rounds: one column, or one for each arm."""
        return np.zeros((count, 1))

    def _theta_at(self, round_index: int) -> Floats | None:
        return None

    def _identity(self) -> dict[str, Any]:
        """All that determines the rounds, with the content of any file in place of its path."""
        return {name: getattr(self, name) for name in self._declared}

    def _stream(self, seeds: Sequence[int]) -> "Stream":
        from hcsa_gym.envs.stream import Stream

        return Stream(self, seeds)

    @property
    def _reacts(self) -> bool:
        return False

    @property
    def _observation_shape(self) -> tuple[int, ...]:
        return (self.dim,) if self._per_arm else (self.n_arms, self.dim)

    def _settle(self, source: str, **sizes: int) -> None:
        """Take sizes from a user's array, unless the user also gave other ones."""
        for name, size in sizes.items():
            if name in self._given and getattr(self, name) != size:
                raise ValueError(
                    f"{self._name}: {name}={getattr(self, name)} does not fit {source}, which implies "
                    f"{name}={size}. Change one of the two."
                )
            self._given.add(name)
            setattr(self, name, size)

    def _array(self, name: str, axes: tuple[str, ...]) -> Floats:
        """A setting given as nested lists, an array or the path of a .npy file."""
        value = getattr(self, name)
        wanted = (
            f"{self._name}: {name} must be real numbers of shape ({', '.join(axes)}), or a .npy file of them"
        )
        try:
            is_file = isinstance(value, str | Path) and str(value).endswith(".npy")
            array = np.load(value, allow_pickle=False) if is_file else np.asarray(value)
        except (ValueError, EOFError) as error:
            raise ValueError(f"{wanted}; it is ragged or cannot be read.") from error
        if array.dtype.kind not in "biuf":
            raise ValueError(f"{wanted}; got {str(value)[:60]!r}.")
        if array.ndim != len(axes) or array.size == 0:
            raise ValueError(f"{wanted}; got shape {array.shape}.")
        array = array.astype(np.float64)
        bad = np.argwhere(~(np.abs(array) <= LARGEST))
        if len(bad):
            raise ValueError(
                f"{self._name}: {name}{bad[0].tolist()} is {array[tuple(bad[0])]}; it must be finite."
            )
        setattr(self, name, array)
        return array


def unit_vectors(rng: np.random.Generator, *shape: int) -> Floats:
    """Uniform on the sphere along the last axis."""
    return normalised(rng.standard_normal(shape))


def normalised(vectors: Floats) -> Floats:
    scaled: Floats = vectors / np.sqrt(np.einsum("...i,...i->...", vectors, vectors))[..., None]
    return scaled
