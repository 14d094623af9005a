"""An agent's state as one piece of bytes, so that every pickler gives back an independent, whole agent.

Picklers treat arrays in their own ways. joblib's parts two names for one array and makes large ones
read-only, and that of multiprocessing lets two processes share a tensor. An agent would then stop learning,
or change the one that it was copied from.
"""

import io
import pickle
from types import FunctionType
from typing import Any, NamedTuple


class SealedState(NamedTuple):
    """This holds a pickled state, and the objects that it refers to and leaves to the caller's pickler."""

    content: bytes
    references: list[object]


def sealed_state(owner: object) -> SealedState:
    """Pickle an object's state. Classes and named functions stay outside, to go by name or by value."""
    import cloudpickle  # only a few programs need it

    references: list[object] = []

    class Pickler(cloudpickle.Pickler):
        def persistent_id(self, part: object) -> int | None:
            is_named_function = isinstance(part, FunctionType) and part.__qualname__.isidentifier()
            is_named_class = isinstance(part, type) and part.__module__ != "builtins"
            if part is owner or is_named_class or is_named_function:
                references.append(part)
                return len(references) - 1
            return None

    content = io.BytesIO()
    Pickler(content).dump(owner.__getstate__())
    return SealedState(content.getvalue(), references)


def unseal_state(owner: object, sealed: SealedState) -> None:
    """Give a new, empty object the state that ``sealed_state`` took."""

    class Unpickler(pickle.Unpickler):
        def persistent_load(self, index: int) -> object:
            return sealed.references[index]

    set_state(owner, Unpickler(io.BytesIO(sealed.content)).load())


def set_state(owner: object, state: Any) -> None:
    """Fill a new, empty object as ``pickle`` would."""
    if hasattr(owner, "__setstate__"):
        owner.__setstate__(state)
    else:
        vars(owner).update(state)
