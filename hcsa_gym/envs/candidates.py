"""A bandit made of a table that has a row for each arm on offer."""

import numpy as np

from agents.common import Floats, Ints
from hcsa_gym.data.features.rounds import NO_ARM, CandidateRounds
from hcsa_gym.data.options import CandidateOptions
from hcsa_gym.envs.table import EncodedProblem, horizon_setting
from hcsa_gym.errors import warn_of_notes


class CandidatesCB(EncodedProblem, CandidateOptions):
    """Your own table of candidates: a row for each arm on offer, as in a discrete-choice or a LETOR file.

    Source: Your file or DataFrame; docs/guides/candidates.md has an example.
    Contexts: One for each candidate. It has its own columns, those that are constant within its round, the
        products of the two, and an intercept. Each seed shuffles the rows within each round. Where rounds
        differ in size, the missing arms are masked.
    Reward: The played row's value in the column ``reward``, or minus that in ``cost``.
    Fails: Regret is against each round's best row, which no rule may reach, so it usually grows linearly.
    """

    table_rounds: CandidateRounds

    horizon: int = horizon_setting("rounds; by default the table's. More replay them")

    def prepare_problem(self) -> None:
        from hcsa_gym.data.readers.candidates import read_candidates  # pandas is slow to import

        table = read_candidates(self)
        warn_of_notes(table.notes, self.data)
        self._rewards = np.asarray(table.rewards)
        self.holds_costs = self.cost is not None
        self.take_table(table, table.names)
        self.horizon = self.horizon or table.rows

    def possible_rewards(self) -> Floats:
        """Return what each of the table's rows pays."""
        return self._rewards

    def draw_contexts_and_means(self, rng: np.random.Generator, rounds: Ints) -> tuple[Floats, Floats]:
        record, rows = self.table_rounds, self.next_rows(rng, len(rounds))
        is_offered = record.masks(rows)
        shuffled = np.where(is_offered, rng.random(is_offered.shape), np.inf).argsort(axis=1)
        arms = np.where(is_offered, shuffled, NO_ARM)
        means = self._rewards[record.members(rows, arms)]
        lowest = means.min(axis=1, keepdims=True, where=is_offered, initial=np.inf)
        self.arms_on_offer = None if record.offers is None else is_offered
        return record.contexts_of(rows, arms), np.where(is_offered, means, lowest)
