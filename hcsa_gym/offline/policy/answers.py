"""The rows that a policy was asked about. They put its answers into the user's terms."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from agents.common import Codes, Floats, Ints, brief
from hcsa_gym.data.features.rounds import CandidateRounds, Rounds
from hcsa_gym.data.reading.columns import cell_text
from hcsa_gym.data.reading.spelling import indices_among
from hcsa_gym.offline.policy.arm_names import arms_in_array, refuse_another_order


@dataclass
class NewRows:
    """A row for each round."""

    rounds: Rounds
    names: list[str]
    index: Any  # that of the DataFrame that they were, if any

    def names_of(self, arms: Codes, rounds: Codes | None = None) -> NDArray[np.object_]:
        """Of an arm in each round, or in each of some rounds."""
        return np.array(self.names, dtype=object)[arms]

    def arms_named(self, names: Any) -> Codes:
        """The other way round."""
        arms: Codes = arms_in_array(names, self.names, "arms")
        for row in np.flatnonzero(~self.rounds.offered(np.arange(len(arms)), arms))[:1]:
            raise ValueError(
                f"arms: entry {row + 1} is {brief(self.names[arms[row]])}, which was not on offer there. "
                "Give each row's own offer."
            )
        return arms

    def refuse_another_order(self, values: Any, owner: str) -> None:
        """For values that go with the rounds by position."""
        if self.index is not None:
            refuse_another_order(values, pd.DataFrame(index=self.index), owner)

    def by_row(self, values: Floats) -> Floats:
        """From the shape (rounds, arms)."""
        return values

    def estimates(self, values: Floats) -> pd.DataFrame:
        return pd.DataFrame(values, self.index, self.names)

    def decisions(self, arms: Codes, propensities: Floats) -> pd.DataFrame:
        return pd.DataFrame({"arm": self.names_of(arms), "propensity": propensities}, self.index)


@dataclass
class NewCandidates(NewRows):
    """A row for each candidate. One that has no id is called by the position of its row, from 0."""

    rounds: CandidateRounds
    source_rows: Ints  # each candidate's index among the rows as they were given
    round_names: list[str]  # empty if all rows are one round

    def refuse_another_order(self, values: Any, owner: str) -> None:
        if isinstance(values, pd.Series) and len(values) == len(self.round_names):
            rounds = indices_among(list(map(cell_text, values.index)), self.round_names)
            if (rounds >= 0).all() and (rounds != np.arange(len(rounds))).any():
                raise ValueError(
                    f"{owner} has the rounds as its index, in another order than the rows. Pair them by "
                    "round with .loc[rows[ROUND].unique()], or by position with .to_numpy()."
                )

    def names_of(self, arms: Codes, rounds: Codes | None = None) -> NDArray[np.object_]:
        members, ids = self._members(arms, rounds), self.rounds.ids
        if ids is None:
            return self.source_rows[members].astype(object)
        return np.array(ids.names, dtype=object)[ids.codes[members]]

    def arms_named(self, names: Any) -> Codes:
        ids, rounds = self.rounds.ids, np.arange(len(self.rounds))
        known = ids.names if ids else list(map(str, range(len(self.source_rows))))
        wanted = indices_among(list(map(cell_text, names)), known)
        matches = (
            self.rounds.by_position(rounds, ids.codes if ids else self.source_rows, -2) == wanted[:, None]
        )
        for row in np.flatnonzero(~matches.any(axis=1))[:1]:
            raise ValueError(
                f"arms: entry {row + 1} is {brief(cell_text(names[row]))}, which is no candidate of that "
                f"round. Give {'its id' if ids else 'the position of its row, from 0'}, as decide does."
            )
        return np.asarray(matches.argmax(axis=1))

    def by_row(self, values: Floats) -> Floats:
        in_order = np.empty(len(self.source_rows))
        in_order[self.source_rows] = values[self.rounds.masks(np.arange(len(values)))]
        return in_order

    def estimates(self, values: Floats) -> pd.DataFrame:
        return pd.DataFrame({"estimate": self.by_row(values)}, self.index)

    def decisions(self, arms: Codes, propensities: Floats) -> pd.DataFrame:
        """Each has the index of the row that was chosen."""
        rows = self.source_rows[self._members(arms)]
        index = rows if self.index is None else self.index[rows]
        return pd.DataFrame({"arm": self.names_of(arms), "propensity": propensities}, index)

    def _members(self, arms: Codes, rounds: Codes | None = None) -> Ints:
        if rounds is None:
            return self.rounds.member_in_each(arms)
        return self.rounds.members(rounds, arms[:, None])[:, 0]
