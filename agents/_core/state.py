"""What an agent has learned, as named arrays."""

from collections.abc import Iterator, Mapping
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from agents._core.private_state import is_users_private_name, users_private_attributes
from agents.common import is_built_in

Arrays = dict[str, NDArray[Any]]


class Stateful:
    """Its state is its public attributes: numbers, arrays, other Statefuls, and lists of those.

    In a user's subclass, private attributes of those types are state too.
    """

    unsaved_attributes: ClassVar[tuple[str, ...]] = ()  # rebuilt and not learned

    def _parts(self) -> Iterator[tuple[str, Any]]:
        unsaved = {name for kind in type(self).__mro__ for name in vars(kind).get("unsaved_attributes", ())}
        unsaved |= {*getattr(self, "declared_settings", ())}
        for name, value in vars(self).items():
            is_private_state = is_users_private_name(self, name) and _is_saveable(value)
            if name in unsaved or (name.startswith("_") and not is_private_state):
                continue
            if _is_list_of_statefuls(value):
                yield from ((f"{name}.{index}", item) for index, item in enumerate(value))
            else:
                yield name, value

    def saved_arrays(self) -> Arrays:
        """The state, by dotted names."""
        arrays: Arrays = {}
        for name, value in self._parts():
            if isinstance(value, Stateful):
                arrays |= {f"{name}.{key}": array for key, array in value.saved_arrays().items()}
            elif _is_numeric(value):
                arrays[name] = np.asarray(value)
            else:
                raise TypeError(
                    f"Cannot save {type(self).__name__}.{name}, a {type(value).__name__}. Keep what is "
                    "learned in numbers and NumPy arrays, and list other attributes in unsaved_attributes."
                )
        return arrays

    def restore_arrays(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        """Take over what ``saved_arrays`` gave for an object of the same shape."""
        for name, value in list(self._parts()):
            if name.startswith("_"):  # earlier releases saved none of these
                if isinstance(value, Stateful) and below(name, arrays):
                    value.restore_arrays(below(name, arrays))
            elif isinstance(value, Stateful):
                value.restore_arrays(below(name, arrays))
            elif isinstance(value, np.ndarray):
                value[...] = like(value, name, arrays)
            else:
                setattr(self, name, arrays[name].item())
        if not is_built_in(type(self)):
            self._restore_users_arrays(arrays)

    def _restore_users_arrays(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        """Private ones, which may have grown, and any that were first set while learning."""
        for name, array in arrays.items():
            is_new = not name.startswith("_") and not hasattr(self, name)
            if not name.isidentifier() or not (is_new or is_users_private_name(self, name)):
                continue
            present = getattr(self, name, None)
            is_alike = isinstance(present, np.ndarray) and (present.shape, present.dtype) == (
                array.shape,
                array.dtype,
            )
            if present is not None and is_alike and present.flags.writeable:
                present[...] = array  # other attributes may be views of it
            else:
                setattr(self, name, array.copy() if array.ndim else array.item())


def unsaveable_attributes(owner: Stateful) -> dict[str, Any]:
    """A user's private attributes that ``saved_arrays`` leaves out."""
    return {name: value for name, value in users_private_attributes(owner).items() if not _is_saveable(value)}


def _is_saveable(value: Any) -> bool:
    """A file with NaN in it counts as damaged."""
    if _is_numeric(value):
        return not np.isnan(value).any()
    return isinstance(value, Stateful) or _is_list_of_statefuls(value)


def _is_numeric(value: Any) -> bool:
    return isinstance(value, np.ndarray | np.generic | int | float) and np.asarray(value).dtype.kind in "biuf"


def _is_list_of_statefuls(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(item, Stateful) for item in value)


def below(prefix: str, arrays: Mapping[str, NDArray[Any]]) -> Arrays:
    """The arrays whose dotted names start with a prefix, without it."""
    return {key.removeprefix(f"{prefix}."): a for key, a in arrays.items() if key.startswith(f"{prefix}.")}


def like(expected: NDArray[Any], name: str, arrays: Mapping[str, NDArray[Any]]) -> NDArray[Any]:
    """The named array, if it has the expected shape and type."""
    found = arrays[name]
    if found.shape != expected.shape or found.dtype != expected.dtype:
        raise ValueError(f"{name} is {found.dtype} {found.shape}, not {expected.dtype} {expected.shape}")
    return found
