"""From the state in a file of an earlier format to that of the present one.

To change what a class saves, raise ``FORMAT_VERSION`` in ``_core/saving.py``, and add a step here. A step
gets a newly built agent, and for each part of that, the arrays that the file holds under it.
"""

import numpy as np

from agents._core.fourier import FourierFeatures
from agents._core.saving import FORMAT_VERSION
from agents._core.state import Arrays, Stateful, stateful_parts
from agents.auto import Auto
from agents.base import Agent
from agents.models.evidence import EvidenceRidge
from agents.models.history import WEIGHT
from agents.models.logistic import Logistic
from agents.models.released_ensemble import ReleasedEnsemble

_FIRST_REFIT_WITHOUT_HISTORY = 1024  # such a model is past its first rounds, where refits matter most
_RENAMED_IN_FORMAT_2: dict[type, dict[str, str]] = {
    Agent: {"_context_mapper": "feature_map"},
    FourierFeatures: {"first_rounds": "warm_up"},
    ReleasedEnsemble: {
        "charges": "losses",
        "squared_charges": "squared_losses",
        "charged_rounds": "scored_rounds",
    },
}


def migrated(agent: Agent, version: int, arrays: Arrays) -> Arrays:
    """Return the arrays as the present format names them. An ``auto`` also gets the model of its file."""
    if isinstance(agent, Auto) and "model.steady.coef" in arrays:
        agent.model = ReleasedEnsemble().built_for(agent.blueprint)
    for later_version in range(version + 1, FORMAT_VERSION + 1):
        for prefix, part in stateful_parts(agent):
            names = [name for name in arrays if name.startswith(prefix)]
            inside = {name.removeprefix(prefix): arrays.pop(name) for name in names}
            if inside:
                changed = _STEPS[later_version](part, inside)
                arrays |= {prefix + name: array for name, array in changed.items()}
    return arrays


def _to_format_2(part: Stateful, arrays: Arrays) -> Arrays:
    for kind, new_names in _RENAMED_IN_FORMAT_2.items():
        if isinstance(part, kind):
            arrays = {_renamed(name, new_names): array for name, array in arrays.items()}
    if isinstance(part, EvidenceRidge):
        arrays.setdefault("waited", np.array(0))  # the first release refitted in every round
    if isinstance(part, Logistic):
        _add_history(part, arrays)
    return arrays


def _renamed(name: str, new_names: dict[str, str]) -> str:
    first, dot, rest = name.partition(".")
    return new_names.get(first, first) + dot + rest


def _add_history(model: Logistic, arrays: Arrays) -> None:
    """Add a history to the arrays. Where the file holds no rounds, the belief so far becomes the prior."""
    dim = model.dim
    length, next_refit = arrays.pop("rounds_and_next_refit", (0, max(_FIRST_REFIT_WITHOUT_HISTORY, dim // 4)))
    rows = np.insert(arrays.pop("history"), WEIGHT, 1, axis=2) if length else model.history.rows
    arrays |= {"history.rows": rows, "history.length": np.array(length), "next_refit": np.array(next_refit)}
    arrays.setdefault("prior_coef", arrays["coef"][:, :, :dim])
    arrays.setdefault("prior_root", arrays["root"][:, :, :dim, :dim])


_STEPS = {2: _to_format_2}
