"""The columns of a written log, in its two forms: a row for each round, or one for each candidate."""

from typing import Any, NamedTuple

import numpy as np

from hcsa_gym.data.features.rounds import form_of
from hcsa_gym.data.reading.numbers import is_number

Column = tuple[str, Any]


class Played(NamedTuple):
    """Some rounds, along a first axis. Without masks, that array has no columns."""

    contexts: Any
    masks: Any
    arms: Any
    rewards: Any
    propensities: Any


def round_columns(played: Played, encoding: Any, arm_names: Any) -> list[Column]:
    """A table's rows keep their own columns."""
    is_plain = encoding is not None and encoding.pairing is None
    columns = encoding.decoded(played.contexts) if is_plain else _numbered(played.contexts)
    # A reader sorts the arms, so their numbers serve only if that is their order.
    names = list(map(str, arm_names))
    labels = range(len(names)) if names == sorted(names) or all(map(is_number, names)) else names
    columns += [
        (f"available_{label}", mask.astype(int)) for label, mask in zip(labels, played.masks.T, strict=False)
    ]
    shown = np.array(arm_names, dtype=object)[played.arms]
    return with_added_columns(
        columns, {"action": shown, "reward": played.rewards, "propensity": played.propensities}
    )


def candidate_columns(played: Played, encoding: Any, arm_names: Any, first_round: int) -> list[Column]:
    """An arm that was not on offer has no row. Only the one that was shown has a reward and a propensity."""
    masks = played.masks if played.masks.size else np.ones(played.contexts.shape[:2])
    rounds, arms = masks.nonzero()
    contexts, is_chosen = played.contexts[rounds, arms], arms == played.arms[rounds]
    if encoding is None:
        columns = _numbered(contexts)
    else:
        own = encoding.of_arms
        columns = own.decoded(contexts[:, : own.dim]) + encoding.decoded(contexts[:, own.dim - 1 :])
    are_positions = encoding is not None and form_of(encoding).arms_are_rows
    outcomes = {} if are_positions else {"action": np.array(arm_names, dtype=object)[arms]}
    outcomes |= {"round": first_round + rounds, "chosen": is_chosen.astype(int)}
    for name, values in (("reward", played.rewards), ("propensity", played.propensities)):
        outcomes[name] = np.where(is_chosen, values[rounds].astype(object), None)  # type: ignore[call-overload]
    return with_added_columns(columns, outcomes)


def with_added_columns(columns: list[Column], added: dict[str, Any], prefix: str = "logged_") -> list[Column]:
    """A name that one of the user's columns has already gets the prefix."""
    taken, joined = {name.casefold() for name, _ in columns}, list(columns)
    for name, cells in added.items():
        while name in taken:
            name = prefix + name
        joined.append((name, cells))
    return joined


def _numbered(contexts: Any) -> list[Column]:
    """x0, x1, ... or, with a context for each arm, x0_0, x0_1, ... with the arm first."""
    indices = np.ndindex(contexts.shape[1:])
    return [("x" + "_".join(map(str, index)), contexts[:, *index]) for index in indices]
