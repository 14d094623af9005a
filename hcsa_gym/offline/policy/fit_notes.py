"""Warnings that an agent's settings do not suit the rows to which it was fitted."""

import copy
import math
from typing import Any

import numpy as np

from agents import Agent
from agents.common import Floats, has_reward_model, is_built_in
from hcsa_gym.data.features.rounds import Rounds
from hcsa_gym.loop.guard import Guard
from hcsa_gym.offline.policy.asking import arms_for, estimates_for, in_blocks
from hcsa_gym.offline.policy.fitting import Examples

_LEAST_MISFIT = 5  # the factor by which a setting must be off before it is tried at another value
_LEAST_LOSS = 0.25  # of the gain over uniform play that the agent expects of its best guesses
_ROWS, _FEWEST_ROWS, _MOST_ENTRIES = 1000, 50, 20_000_000


def forgets(agent: Any) -> bool:
    """Return whether it gives old rows less weight, so that their order matters."""
    return bool(getattr(getattr(agent, "model", None), "discount", 1) < 1)


def notes_on_scale(agent: Any, rounds: Rounds, examples: Examples) -> list[str]:
    """Return a note if the rewards are too large for the agent to learn, or too small for its exploring."""
    if not isinstance(agent, Agent) or not examples.rewards.std():
        return []
    if not _has_missed_the_level(agent, rounds, examples):
        return _notes_on_exploring(agent, rounds, examples.rewards)
    return [
        f"The agent starts from 0, and has not reached the size of these outcomes, which is about "
        f"{np.abs(examples.rewards).mean():.3g}. So it may rank the arms wrongly. Subtract their mean and "
        "divide by their standard deviation, or use auto, which has no units."
    ]


def _has_missed_the_level(agent: Agent, rounds: Rounds, examples: Examples) -> bool:
    """Return whether its estimates of the latest rows are off, on average, by more than the rewards vary."""
    if len(examples.rows) < _FEWEST_ROWS:
        return False
    if not has_reward_model(agent):
        # Gradient descent with adaptive steps moves each weight by about the root of its rows.
        reach = math.sqrt(len(examples.rows) / agent.blueprint.layout.blocks)
        return is_built_in(type(agent)) and bool(np.abs(examples.rewards).mean() > reach)
    if not getattr(agent.model, "predicts_the_mean", False):
        return False
    rows, arms, rewards = (column[-_count_of_rows(rounds) :] for column in examples)
    estimates = in_blocks(estimates_for, agent, rounds, rows)[np.arange(len(rows)), arms]
    return bool(abs(np.mean(estimates - rewards)) > examples.rewards.std())


def _count_of_rows(rounds: Rounds) -> int:
    return int(np.clip(_MOST_ENTRIES // (rounds.n_arms * rounds.dim), _FEWEST_ROWS, _ROWS))


def _notes_on_exploring(agent: Agent, rounds: Rounds, rewards: Floats) -> list[str]:
    """Return a note if the agent explores as if the rewards varied far more, and loses much by that."""
    settings = _settings_that_suit(agent, float(rewards.std()))
    if not settings:
        return []
    sample = rounds.subset(np.random.default_rng(0).integers(len(rounds), size=_count_of_rows(rounds)))
    as_it_is, rescaled = _share_of_gain(agent, {}, sample), _share_of_gain(agent, settings, sample)
    if rescaled - as_it_is < _LEAST_LOSS:
        return []
    remedy = ":".join(f"{name}={value:.2g}" for name, value in settings.items())
    return [
        f"The agent's scale of exploration does not suit these rewards, whose standard deviation is "
        f"{rewards.std():.2g}. It explores so much that it would earn only {max(as_it_is, 0):.0%} of the "
        f"gain that it expects of its best guesses. Give it {remedy}, or use auto, which needs no scale."
    ]


def _settings_that_suit(agent: Agent, deviation: float) -> dict[str, float]:
    """Return the defaults in the rewards' unit, of those settings that explore far more than that."""
    if not has_reward_model(agent):
        return {}
    if getattr(agent.model, "reward_bounds", None) is not None:  # it explores on the logits
        return {}
    suitable = {}
    for name, power in agent.reward_unit_powers.items():
        usual, given = (
            1.0 if one is None else one  # the agent then computes it, for rewards of unit size
            for one in (agent.declared_settings[name].default, getattr(agent, name))
        )
        value = usual * deviation**power
        if value and given and (given / value) ** (1 / power) > _LEAST_MISFIT:
            suitable[name] = value
    return suitable


def _share_of_gain(agent: Agent, settings: dict[str, float], rounds: Rounds) -> float:
    """Return what a copy with these settings gains over uniform play, as a share of its best guesses'."""
    twin, rows = copy.deepcopy(agent), np.arange(len(rounds))
    for holder in (twin, getattr(twin.model, "regression", twin.model)):
        vars(holder).update({name: settings[name] for name in settings.keys() & holder.declared_settings})
    estimates, masks = in_blocks(estimates_for, twin, rounds), rounds.masks(rows)
    played = estimates[rows, in_blocks(arms_for, Guard(twin, (rounds.n_arms,), None), rounds)].mean()
    uniform = estimates.mean(axis=1, where=masks).mean()
    best = estimates.max(axis=1, where=masks, initial=-np.inf).mean()
    return float((played - uniform) / (best - uniform)) if best > uniform else 1.0
