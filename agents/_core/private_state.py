"""A user's own attributes whose names start with an underscore. Ours hold nothing learned; theirs may."""

import functools
import hashlib
import pickle
import types
from collections.abc import Iterator
from typing import Any

from agents.common import is_built_in

_DEEPEST = 4


def users_private_attributes(owner: Any) -> dict[str, Any]:
    """Those that no class of ours sets, and that the user has not listed in ``unsaved_attributes``."""
    return {name: value for name, value in vars(owner).items() if is_users_private_name(owner, name)}


def is_users_private_name(owner: Any, name: str) -> bool:
    """Whether or not the object has that attribute yet."""
    kind: Any = type(owner)
    if is_built_in(kind) or not name.startswith("_") or name.startswith("__"):
        return False
    return name not in _names_in_our_classes(kind) and name not in owner.unsaved_attributes


def fingerprint(value: Any, depth: int = 0) -> object:
    """Equal as long as the value is unchanged. What cannot be read, such as a lock, goes by its identity."""
    if depth > _DEEPEST or isinstance(value, types.FunctionType | types.MethodType | types.ModuleType):
        return id(value)
    try:
        return hashlib.sha256(pickle.dumps(value)).digest()
    except Exception:  # an object's own code can raise anything
        holder = value if isinstance(value, dict | list | tuple) else getattr(value, "__dict__", ())
        parts = holder.values() if isinstance(holder, dict) else holder
        return id(value), [fingerprint(part, depth + 1) for part in parts]


@functools.cache
def _names_in_our_classes(kind: type) -> frozenset[str]:
    return frozenset(name for base in kind.__mro__ if is_built_in(base) for name in _names_in(base))


def _names_in(kind: type) -> Iterator[str]:
    for member in vars(kind).values():
        if isinstance(member, types.FunctionType):
            yield from member.__code__.co_names
