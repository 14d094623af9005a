"""The generators that a whole process shares: Python's, NumPy's and, once it is imported, PyTorch's."""

import contextlib
import random
import sys
from collections.abc import Iterator

import numpy as np


def global_random_state() -> dict[str, object]:
    """Return the state of each library's global generator, in a form that can be compared."""
    _, words, *rest = np.random.get_state()  # noqa: NPY002
    state: dict[str, object] = {"random": random.getstate(), "numpy": (np.asarray(words).tobytes(), rest)}
    if torch := sys.modules.get("torch"):
        state["torch"] = torch.get_rng_state().numpy().tobytes()
    return state


@contextlib.contextmanager
def borrowed_global_generators(seed: int | None = None) -> Iterator[None]:
    """Start the global generators from the seed, if there is one, and put them back afterwards."""
    torch = sys.modules.get("torch")
    python_state, numpy_state = random.getstate(), np.random.get_state()  # noqa: NPY002
    torch_state = torch.get_rng_state() if torch else None
    if seed is not None:
        random.seed(seed)
        np.random.seed(np.random.SeedSequence(seed).generate_state(4))  # noqa: NPY002
        if torch:
            torch.default_generator.manual_seed(seed)
    try:
        yield
    finally:
        random.setstate(python_state)
        np.random.set_state(numpy_state)  # noqa: NPY002
        if torch:
            torch.set_rng_state(torch_state)
