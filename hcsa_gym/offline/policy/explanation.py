"""What a policy does on some rows. It only asks the agent, so it works for any model."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtri

from agents.common import Codes, Floats, clipped
from hcsa_gym.data.features.rounds import PairedRounds, Rounds
from hcsa_gym.data.features.variables import Shuffled
from hcsa_gym.loop.adapter import Adapter, in_pieces
from hcsa_gym.loop.progress import Progress
from hcsa_gym.offline.policy.state import PolicyState

_SAMPLE, _MOST_SHOWN, _SHUFFLES = 2000, 15, 40
_MOST_PREFERENCES = 10_000_000  # of the sample's rows for their arms
_MOST_ENTRIES = 2e9  # of the contexts over which the arms' shares are counted
_LEAST_SHIFT, _MOST_EFFECTS = 0.02, 3  # the former in shares of the rows
_LEAST_NET_MOVES = 0.2  # of the choices that change
_NOISE, _ERROR_RATE = "may be noise", 0.001
_IS_FLEXIBLE = "has_a_flexible_model"
_MANY_CHANGES, _NEAR_TIE = 0.1, 0.2  # in shares of the rows, and of the gain over uniform play


class Explanation(NamedTuple):
    """Print it, or use its two DataFrames.

    Attributes:
        arms: For each ``arm``, the ``share`` of the rows in which it is the best guess. It is empty for
            candidates that have no ids.
        columns: For each ``column``, the share of the rows whose choice ``changes`` when that column is
            shuffled, largest first. ``effect`` says which of its values favour which arm. It is
            "may be noise" if a column with no bearing on the rewards would move the estimates as much.
    """

    arms: pd.DataFrame
    columns: pd.DataFrame

    def __repr__(self) -> str:
        arms = self.arms.sort_values("share", ascending=False, kind="stable")
        lines = [] if arms.empty else ["Each arm's share of the rows:"]
        lines += _lines([(share, arm) for arm, share in zip(arms.arm, arms.share, strict=True)])
        used = self.columns[self.columns.changes > 0]
        if used.empty:
            return "\n".join([*lines, "No column changes the choice."])
        lines.append("The share of the choices that change when a column is shuffled:")
        texts = [f"{name}: {effect}" if effect else name for name, _, effect in used.to_numpy()]
        lines += _lines(list(zip(used.changes, texts, strict=True)))
        if idle := len(self.columns) - len(used):
            lines.append(f"No choice changes with the other {idle:,} column(s).")
        if self.columns.attrs.get(_IS_FLEXIBLE):
            lines.append("This model can fit noise closely, so a column with no mark may be noise too.")
        return "\n".join(lines)


def explained(state: PolicyState, arm_names: list[str], rounds: Rounds) -> Explanation:
    """Measure permutation importance (Breiman 2001) on the choice."""
    if not len(rounds):
        raise ValueError("explain needs at least one row.")
    rng, progress = np.random.default_rng(0), Progress("explain")
    adapter = Adapter(state.agent, (rounds.n_arms,))
    entries = max(rounds.dim, rounds.arms_entries)
    rounds = rounds.subset(rng.permutation(len(rounds))[: max(_SAMPLE, int(_MOST_ENTRIES / entries))])
    choices = in_pieces(adapter.best_guesses, rounds)
    names = rounds.known_names(arm_names)
    counts = np.bincount(rounds.name_indices(choices), minlength=len(names)) if names else np.empty(0)
    count = int(np.clip(_MOST_PREFERENCES // rounds.n_arms, _SHUFFLES, _SAMPLE))
    sample, records = _Sample(state, adapter, rounds.subset(np.arange(count) % len(rounds))), []
    variables = state.encoding.variables
    for variable in progress.through(variables, len(variables), "shuffling"):
        shuffled = variable.shuffled(sample.rounds.features, rng)
        records.append(sample.record_of_a_rounds_column(shuffled, names))
    if isinstance(sample.rounds, PairedRounds):
        variables, own_features = state.encoding.of_arms.variables, sample.rounds.own_features
        # One order of a few items may well leave the best in its place.
        repeats = _SHUFFLES if len(own_features.numbers) < _SAMPLE else 1
        for variable in progress.through(variables, len(variables), "shuffling"):
            shuffles = [variable.shuffled(own_features, rng) for _ in range(repeats)]
            records.append(sample.record_of_an_arms_column(sample.rounds, shuffles))
    columns = pd.DataFrame(records, columns=["column", "changes", "effect"])
    columns = columns.sort_values("changes", ascending=False, kind="stable", ignore_index=True)
    columns.attrs[_IS_FLEXIBLE] = not adapter.can.fits_noise_as_a_line
    return Explanation(pd.DataFrame({"arm": names, "share": counts / len(choices)}), columns)


class _Sample:
    """Some rounds, and what the agent makes of them before and after a column is shuffled."""

    def __init__(self, state: PolicyState, adapter: Adapter, rounds: Rounds) -> None:
        self.rounds, self._adapter = rounds, adapter
        self._deviation = state.reward_range.deviation if state.reward_range else 0.0
        self._preferences = in_pieces(adapter.preferences, rounds)
        self._choices, self._masks = self._preferences.argmax(axis=1), np.isfinite(self._preferences)

    def record_of_a_rounds_column(self, shuffled: Shuffled, names: list[str]) -> tuple[str, float, str]:
        """Return the column's name, the share of the choices that change, and its effect in words."""
        rounds = self.rounds
        preferences = in_pieces(self._adapter.preferences, replace(rounds, features=shuffled.features))
        before, after = self._choices, preferences.argmax(axis=1)
        effect = ""
        if names:
            effect = _arms_favoured(shuffled, rounds.name_indices(before), rounds.name_indices(after), names)
        parameters = rounds.products_of(shuffled.variable.indices)
        return self._record(shuffled.variable.name, preferences, parameters, effect)

    def record_of_an_arms_column(
        self, paired: PairedRounds, shuffles: Sequence[Shuffled]
    ) -> tuple[str, float, str]:
        """Return the record of a column of the arms. Each of its shuffles meets some of the rounds."""
        parts, groups_before, groups_after = [], [], []
        pieces = np.array_split(np.arange(len(self.rounds)), len(shuffles))
        for shuffled, rows in zip(shuffles, pieces, strict=True):
            rounds = replace(paired.subset(rows), own_features=shuffled.features)
            parts.append(in_pieces(self._adapter.preferences, rounds))
            groups_before.append(shuffled.groups[rounds.member_in_each(self._choices[rows])])
            groups_after.append(shuffled.groups[rounds.member_in_each(parts[-1].argmax(axis=1))])
        first, preferences = shuffles[0], np.concatenate(parts)
        moves = int(np.sum(preferences.argmax(axis=1) != self._choices))
        before, after = np.concatenate(groups_before), np.concatenate(groups_after)
        effect = _values_favoured(first.labels, before, after, moves)
        parameters = first.variable.width + np.isin(paired.crosses[:, 1], first.variable.indices).sum()
        return self._record(first.variable.name, preferences, parameters, effect)

    def _record(
        self, column: str, preferences: Floats, parameters: int, effect: str
    ) -> tuple[str, float, str]:
        is_changed = preferences.argmax(axis=1) != self._choices
        if is_changed.any() and self._adapter.can.estimates:
            is_noise = self._is_within_chance(preferences, parameters) or self._only_breaks_ties(preferences)
            effect = _NOISE if is_noise else effect
        return column, float(is_changed.mean()), effect

    def _is_within_chance(self, preferences: Floats, parameters: int) -> bool:
        """Return whether so many parameters, fitted to noise, would move the estimates as much."""
        moves = np.zeros(self._masks.shape)
        np.subtract(preferences, self._preferences, out=moves, where=self._masks)
        variance = moves.var(axis=1, where=self._masks).mean() / 2  # a shuffle moves each by two draws
        by_chance = chdtri(max(parameters, 1), _ERROR_RATE) * self._deviation**2
        return bool(self._adapter.learner.updates * variance < by_chance)

    def _only_breaks_ties(self, preferences: Floats) -> bool:
        """Return whether many choices change, but to arms that the agent thinks nearly as good."""
        rows, after = np.arange(len(preferences)), preferences.argmax(axis=1)
        best, is_changed = self._preferences.max(axis=1), after != self._choices
        gain = np.mean(best - self._preferences.mean(axis=1, where=self._masks))
        loss = np.mean((best - self._preferences[rows, after])[is_changed])
        return bool(is_changed.mean() > _MANY_CHANGES and loss < _NEAR_TIE * gain)


def _arms_favoured(shuffled: Shuffled, before: Codes, after: Codes, names: list[str]) -> str:
    """Name, for the groups of values that move the most rows, the arm that gains the most from them."""
    found = []
    for group in np.unique(shuffled.groups[before != after]):
        members = shuffled.groups == group
        if winner := _clear_winner(before[members], after[members], len(names)):
            found.append((-winner[1], f"{shuffled.labels[group]} favours {clipped(names[winner[0]], 30)}"))
    return "; ".join(words for _, words in sorted(found)[:_MOST_EFFECTS])


def _values_favoured(labels: list[str], before: Codes, after: Codes, moves: int) -> str:
    """Name the group of an arms' column towards which the choices move, from each choice's group."""
    winner = _clear_winner(before, after, len(labels))
    # Where the direction depends on the round, the moves mostly cancel.
    if winner is None or winner[1] < _LEAST_NET_MOVES * moves:
        return ""
    return f"{labels[winner[0]]} is favoured"


def _clear_winner(before: Codes, after: Codes, count: int) -> tuple[int, int] | None:
    """Return the code that gains the most rows, and how many, if that is more than chance explains."""
    gains = np.bincount(after, minlength=count) - np.bincount(before, minlength=count)
    is_clear = gains.max() > max(_LEAST_SHIFT * len(before), 2 * np.sqrt(np.sum(before != after)))
    return (int(gains.argmax()), int(gains.max())) if is_clear else None


def _lines(entries: list[tuple[float, str]]) -> list[str]:
    lines = [f"  {share:6.1%}  {text}" for share, text in entries[:_MOST_SHOWN]]
    return lines if len(entries) <= _MOST_SHOWN else [*lines, f"  and {len(entries) - _MOST_SHOWN:,} more"]
