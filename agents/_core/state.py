"""What an agent has learned, as named arrays."""

from collections.abc import Iterator, Mapping
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

Arrays = dict[str, NDArray[Any]]


class Stateful:
    """Its state is its public attributes: numbers, arrays, other Statefuls, and lists of those."""

    unsaved_attributes: ClassVar[tuple[str, ...]] = ()  # public, but rebuilt and not learned

    def _parts(self) -> Iterator[tuple[str, Any]]:
        unsaved = {*self.unsaved_attributes, *getattr(self, "declared_settings", ())}
        for name, value in vars(self).items():
            if name.startswith("_") or name in unsaved:
                continue
            if isinstance(value, list) and value and all(isinstance(item, Stateful) for item in value):
                yield from ((f"{name}.{index}", item) for index, item in enumerate(value))
            else:
                yield name, value

    def saved_arrays(self) -> Arrays:
        """The state, by dotted names."""
        arrays: Arrays = {}
        for name, value in self._parts():
            if isinstance(value, Stateful):
                arrays |= {f"{name}.{key}": array for key, array in value.saved_arrays().items()}
            elif (
                isinstance(value, np.ndarray | np.number | int | float) and np.asarray(value).dtype != object
            ):
                arrays[name] = np.asarray(value)
            else:
                raise TypeError(
                    f"Cannot save {type(self).__name__}.{name}, a {type(value).__name__}. Keep what is "
                    "learned in numbers and NumPy arrays, and start other attributes' names with _."
                )
        return arrays

    def restore_arrays(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        """Take over what ``saved_arrays`` gave for an object of the same shape."""
        for name, value in list(self._parts()):
            if isinstance(value, Stateful):
                value.restore_arrays(below(name, arrays))
            elif isinstance(value, np.ndarray):
                value[...] = like(value, name, arrays)
            else:
                setattr(self, name, arrays[name].item())


def below(prefix: str, arrays: Mapping[str, NDArray[Any]]) -> Arrays:
    """The arrays whose dotted names start with a prefix, without it."""
    return {key.removeprefix(f"{prefix}."): a for key, a in arrays.items() if key.startswith(f"{prefix}.")}


def like(expected: NDArray[Any], name: str, arrays: Mapping[str, NDArray[Any]]) -> NDArray[Any]:
    """The named array, if it has the expected shape and type."""
    found = arrays[name]
    if found.shape != expected.shape or found.dtype != expected.dtype:
        raise ValueError(f"{name} is {found.dtype} {found.shape}, not {expected.dtype} {expected.shape}")
    return found
