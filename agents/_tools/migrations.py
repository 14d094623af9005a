"""From the state in a file of an earlier format to that of the present one.

To change what a class saves, raise ``FORMAT_VERSION`` in ``_core/saving.py``, and add a step here. A step
gets a newly built agent, and for each part of that, the arrays that the file holds under it.
"""

import numpy as np

from agents._core.fourier import FourierFeatures
from agents._core.saving import FORMAT_VERSION
from agents._core.state import Arrays, Stateful, below, stateful_parts
from agents.auto import Auto
from agents.base import Agent
from agents.models.ensemble.model import Ensemble
from agents.models.evidence import EvidenceRidge
from agents.models.forest import Forest
from agents.models.history import CONTEXT, WEIGHT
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


def _to_format_3(part: Stateful, arrays: Arrays) -> Arrays:
    if isinstance(part, Auto):
        streak = {f"model.{name}": arrays.pop(name) for name in ("favourite", "streak")}
        arrays |= streak if isinstance(part.model, ReleasedEnsemble) else {}
    if isinstance(part, Ensemble):
        arrays = _with_a_long_memory(arrays)
    if isinstance(part, EvidenceRidge):
        # Both hold only until the next refit, and enter no estimate.
        traces = np.trace(arrays["gram"], axis1=2, axis2=3).sum(axis=1)
        arrays["unit"] = np.where(traces > 0, traces / max(arrays["rounds"].item(), 1), 1.0)
        arrays["penalty"] = np.multiply(arrays["unit"], arrays["relative_penalty"])
    if isinstance(part, Forest):
        _split_history(part, arrays)
    return arrays


def _with_a_long_memory(arrays: Arrays) -> Arrays:
    """Add the second ridge as a copy of the first. The old leader keeps the whole share, for now."""
    if not np.isin(arrays["linear.leaders"], range(3)).all():
        raise ValueError("a leader is out of range")
    old_ridges = [0, 0, 1, 2]
    changed = {name: array for name, array in arrays.items() if not name.startswith("linear.ridges.")}
    for index, old in enumerate(old_ridges):
        ridge = below(f"linear.ridges.{old}", arrays)
        changed |= {f"linear.ridges.{index}.{name}": array for name, array in ridge.items()}
    changed["linear.losses"] = arrays["linear.losses"][..., old_ridges]
    changed["linear.shares"] = np.eye(4)[np.take([0, 2, 3], arrays["linear.leaders"].tolist())]
    changed["stack.variances"] = np.zeros(arrays["stack.products"].shape[:2])
    counts = np.asarray(arrays["forest.block_weights"], np.float64)  # of the latest rounds
    changed["linear.plays"] = (
        counts * arrays["rounds"].item() / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    )
    return changed


def _split_history(model: Forest, arrays: Arrays) -> None:
    """Give each row of the history a context and an outcome of its own."""
    length = int(arrays["history.length"])
    history = arrays["history.rows"][:, :length]
    arrays["rows.contexts"] = history[..., CONTEXT:]
    arrays["rows.outcomes"] = np.insert(history[..., :CONTEXT], 0, np.arange(length), axis=2)
    arrays["rows.row_counts"] = arrays["rows.outcome_counts"] = np.full(model.learners, length)
    arrays["grown_outcomes"], arrays["seeded_blocks"] = arrays["grown_rows"], np.array(model.blocks)


_STEPS = {2: _to_format_2, 3: _to_format_3}
