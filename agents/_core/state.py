"""What an agent has learned, as named arrays, and how that carries over to one with more arms."""

import functools
import inspect
from collections.abc import Callable, Iterator
from typing import Any, ClassVar, NamedTuple, Self, TypeGuard, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from agents.common import Floats, fingerprint, is_built_in

Arrays = dict[str, NDArray[np.generic]]
_Scalar = TypeVar("_Scalar", bound=np.generic)


class Stateful:
    """The state of such an object is numbers, arrays, other Statefuls, and lists of those.

    Our classes name each saved attribute once, below. A name in the file changes only with a step in
    ``_tools/migrations.py``. What a user's subclass adds is saved under its attributes' names.
    """

    attributes_in_file: ClassVar[list[str]] = []  # saved under their own names
    names_in_file: ClassVar[dict[str, str]] = {}  # from a name in the file to an attribute that was renamed
    unsaved_attributes: ClassVar[tuple[str, ...]] = ()  # rebuilt and not learned

    def saved_arrays(self) -> Arrays:
        """Return the state, by dotted names."""
        arrays: Arrays = {}
        for name, attribute in _saved_attributes(self).items():
            value = getattr(self, attribute)
            if _is_numeric(value):
                arrays[name] = np.asarray(value)
            elif not _as_parts(name, value):
                raise TypeError(
                    f"Cannot save {type(self).__name__}.{attribute}, a {type(value).__name__}. Keep what is "
                    "learned in numbers and NumPy arrays, and list other attributes in unsaved_attributes."
                )
            for prefix, part in _as_parts(name, value):
                arrays |= {f"{prefix}.{key}": array for key, array in part.saved_arrays().items()}
        return arrays

    def restore_arrays(self, arrays: Arrays) -> None:
        """Take over what ``saved_arrays`` gave for an object of the same shape."""
        for name, attribute in _saved_attributes(self).items():
            value = getattr(self, attribute)
            if parts := _as_parts(name, value):
                for prefix, part in parts:
                    # The releases of format 1 saved none of a user's private attributes.
                    if below(prefix, arrays) or not prefix.startswith("_"):
                        part.restore_arrays(below(prefix, arrays))
            elif _is_users(self, attribute):
                if name not in arrays and not name.startswith("_"):
                    raise KeyError(name)
            elif isinstance(value, np.ndarray):
                value[...] = like(value, name, arrays)
            else:
                setattr(self, attribute, arrays[name].item())
        for name, array in arrays.items():  # also those that were first set while learning
            if name.isidentifier() and _is_users(self, name):
                _restore_users_array(self, name, array)

    def prepare_to_take_over(self, narrower: Self) -> Arrays:
        """Take the form of a trained counterpart with fewer arms. Returns the arrays that it arranges."""
        return {}

    def start_new_arms(self, new_arms: Any) -> None:
        """Start the ``NewArms`` at their level. By default that is left to the parts."""
        for name, attribute in _saved_attributes(self).items():
            for _, part in _as_parts(name, getattr(self, attribute)):
                part.start_new_arms(new_arms)


def stateful_parts(owner: Stateful, prefix: str = "") -> Iterator[tuple[str, Stateful]]:
    """Yield the object and all within it, outer ones first, each with the start of its names in the file."""
    yield prefix, owner
    for name, attribute in _saved_attributes(owner).items():
        for part_name, part in _as_parts(name, getattr(owner, attribute)):
            yield from stateful_parts(part, f"{prefix}{part_name}.")


def fingerprints_of_unsaveable(owner: Stateful) -> dict[str, str]:
    """Return a fingerprint of each private attribute of a user's that ``saved_arrays`` leaves out."""
    return {
        prefix + name: repr(fingerprint(value))
        for prefix, part in stateful_parts(owner)
        if is_built_in(type(part).saved_arrays)  # or the user saves them in another way
        for name, value in _users_attributes(part).items()
        if name.startswith("_") and not _is_saveable(value)
    }


def below(prefix: str, arrays: Arrays) -> Arrays:
    """Return the arrays whose dotted names start with a prefix, without it."""
    return {key.removeprefix(f"{prefix}."): a for key, a in arrays.items() if key.startswith(f"{prefix}.")}


def like(expected: NDArray[_Scalar], name: str, arrays: Arrays) -> NDArray[_Scalar]:
    """Return the named array, if it has the expected shape and type."""
    found = arrays[name]
    if found.shape != expected.shape or found.dtype != expected.dtype:
        raise ValueError(f"{name} is {found.dtype} {found.shape}, not {expected.dtype} {expected.shape}")
    return cast(NDArray[_Scalar], found)


def _saved_attributes(owner: Stateful) -> dict[str, str]:
    """Return the attributes that are saved, by their names in the file."""
    declared, unsaved = _declarations(owner.__class__)
    ours = {
        name: attribute
        for name, attribute in declared.items()
        if attribute not in unsaved and getattr(owner, attribute, None) is not None
    }
    users = _users_attributes(owner)
    return ours | {name: name for name in users if _is_saveable(users[name]) or not name.startswith("_")}


def _users_attributes(owner: Stateful) -> dict[str, object]:
    if is_built_in(type(owner)):  # vars() would slow every later access to an attribute
        return {}
    return {name: value for name, value in vars(owner).items() if _is_users(owner, name)}


def _is_users(owner: Stateful, attribute: str) -> bool:
    """Return whether an attribute of this name would be state that a user's subclass has added."""
    kind: type = type(owner)
    if is_built_in(kind) or attribute.startswith("__"):
        return False
    declared, unsaved = _declarations(kind)
    return attribute not in {*declared.values(), *unsaved, *_our_private_names(kind)}


def _declarations(kind: type) -> tuple[dict[str, str], set[str]]:
    """Return the names in the file and the unsaved attributes that a class and its bases declare."""
    declared: dict[str, str] = {}
    unsaved = set(getattr(kind, "declared_settings", ()))
    for base in reversed(kind.__mro__):
        declared |= {name: name for name in vars(base).get("attributes_in_file", ())}
        declared |= vars(base).get("names_in_file", {})
        unsaved.update(vars(base).get("unsaved_attributes", ()))
    return declared, unsaved


@functools.cache
def _our_private_names(kind: type) -> set[str]:
    """Return the private names that the methods of a class's built-in bases use."""
    members = (member for base in kind.__mro__ if is_built_in(base) for member in vars(base).values())
    codes = (inspect.unwrap(member).__code__ for member in members if inspect.isfunction(member))
    return {name for code in codes for name in code.co_names if name.startswith("_")}


def _restore_users_array(owner: Stateful, name: str, array: NDArray[np.generic]) -> None:
    """Restore an array that a user's subclass keeps, which may have grown since ``setup``."""
    present = getattr(owner, name, None)
    form = (array.shape, array.dtype)
    if isinstance(present, np.ndarray) and present.flags.writeable and (present.shape, present.dtype) == form:
        present[...] = array  # other attributes may be views of it
    else:
        setattr(owner, name, array.copy() if array.ndim else array.item())


def _as_parts(name: str, value: object) -> list[tuple[str, Stateful]]:
    if isinstance(value, list) and all(isinstance(item, Stateful) for item in value):
        return [(f"{name}.{index}", item) for index, item in enumerate(value)]
    return [(name, value)] if isinstance(value, Stateful) else []


def _is_saveable(value: object) -> bool:
    """Return whether a file can hold the value. A file with NaN in it counts as damaged."""
    return not np.isnan(value).any() if _is_numeric(value) else bool(_as_parts("", value))


def _is_numeric(value: object) -> TypeGuard[ArrayLike]:
    return isinstance(value, np.ndarray | np.generic | int | float) and np.asarray(value).dtype.kind in "biuf"


class NewArms(NamedTuple):
    """This names the blocks of the arms that one learner has gained, and the known arm that they start like.

    A model's own start is 0, which may lie far above or below all rewards. From the best arm's estimates, a
    new arm is tried whatever the rewards' unit, and stays ahead if it is better.
    """

    blocks: slice
    best_block: int
    typical_context: Floats
    level: float  # that arm's mean estimate

    @classmethod
    def like_the_best_of(cls, means: Callable[[Floats], Floats], typical_rounds: list[Floats]) -> "NewArms":
        """Describe the arms that follow those of a trained model. Each round has the shape (1, 1, dim)."""
        levels = np.mean([means(contexts)[0] for contexts in typical_rounds], axis=0)
        typical_context = np.mean(typical_rounds, axis=0).ravel()
        return cls(slice(len(levels), None), int(levels.argmax()), typical_context, float(levels.max()))


def take_over(wider: Stateful, narrower: Stateful) -> None:
    """Copy each learned array into the leading corner of its untrained counterpart. New arms come last."""
    narrower_parts = dict(stateful_parts(narrower))
    rearranged: Arrays = {}
    for prefix, part in stateful_parts(wider):
        if prefix in narrower_parts:
            arrays = part.prepare_to_take_over(narrower_parts[prefix])
            rearranged |= {prefix + name: array for name, array in arrays.items()}
    untrained = wider.saved_arrays()
    arrays = {name: _in_corner(array, untrained.get(name)) for name, array in narrower.saved_arrays().items()}
    wider.restore_arrays(arrays | rearranged)


def _in_corner(learned: NDArray[np.generic], untrained: NDArray[np.generic] | None) -> NDArray[np.generic]:
    """Return the learned array, widened like the untrained one unless it has grown as a history does."""
    if untrained is None or untrained.ndim != learned.ndim or untrained.shape == learned.shape:
        return learned.copy()
    if any(size > room for size, room in zip(learned.shape, untrained.shape, strict=True)):
        return learned.copy()
    widened = untrained.copy()
    widened[tuple(map(slice, learned.shape))] = learned
    return widened
