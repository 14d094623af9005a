"""An agent together with its table's encoding, for decisions on new rows."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from agents import Agent
from agents.common import LARGEST, Floats, Ints, has_estimate, name_of, probabilities_of, some, whole_number
from hcsa_gym.choices.agent_choice import is_pair
from hcsa_gym.data.features.fingerprints import round_fingerprints
from hcsa_gym.data.features.rounds import Rounds, form_of
from hcsa_gym.loop.guard import Guard
from hcsa_gym.offline.policy import asking, exploration, making, outcomes
from hcsa_gym.offline.policy.answers import NewRows
from hcsa_gym.offline.policy.arm_names import arm_index
from hcsa_gym.offline.policy.explanation import Explanation, explained
from hcsa_gym.offline.policy.learned_rows import LearnedRows, RowMemory
from hcsa_gym.offline.policy.new_arms import with_new_arms
from hcsa_gym.offline.policy.new_rows import RowReader
from hcsa_gym.offline.policy.reward_range import RewardRange
from hcsa_gym.offline.policy.saving import PolicyState, read_policy, write_policy
from hcsa_gym.offline.policy.sharing import Turns, start_fresh_draws

_FIRST = np.arange(1)
_RECORDS, _NUMBERS = (dict, Mapping, pd.Series), (int, float, np.number, np.bool_)


class Decision(NamedTuple):
    """What ``Policy.decide`` returns.

    Attributes:
        arm: The name of the arm to show, as text. A candidate that has no id is called by its row's index.
        propensity: The chance with which it was drawn. Log it with the arm.
        probabilities: Every arm's chance, in the order of the policy's ``arm_names``, or of the candidates.
    """

    arm: Any
    propensity: float
    probabilities: Floats


class Policy:
    """An agent with its table's encoding and arm names. ``fit`` makes one from a table or a log.

    Its methods take raw rows: a dict for one row, a list of dicts, a DataFrame or a path. Columns are matched
    by name, and others are ignored. Threads may share a policy, and so may forked processes.

    ``available`` says which arms are on offer: a list of their names; a list of such lists, one for each row;
    or the name of a column, or a pattern, as for a log. By default it is the log's own columns of offers,
    where the rows have those, and otherwise all arms.

    A policy that was fitted with ``round=`` takes a row for each candidate, and answers for each round.
    ``probabilities`` and ``estimate`` then have one number for each row.

    Args:
        agent: An agent that you have trained.
        env: The env of the table or the log on which you trained it.

    Attributes:
        agent: The agent.
        arm_names: The arms' names, as text.
    """

    def __init__(self, agent: Agent, env: Any) -> None:
        self._turns = Turns()
        self._hold(making.joined_state(agent, env))

    @classmethod
    def fit(
        cls,
        agent: Any,
        data: Any,
        *,
        seed: int = 0,
        shuffle: bool = True,
        reward_model: Any = None,
        **settings: Any,
    ) -> "Policy":
        """Fit a new agent to every row of a log or a table.

        Args:
            agent: As in ``compare``, with one value for each setting: ``"lin_ucb:alpha=0.3"`` or a class.
            data: A path or a DataFrame.
            seed: The seed of the rows' order, and of the agent's draws.
            shuffle: False keeps the rows' order, for an agent that should weigh later ones more.
            reward_model: Short for that setting of the agent, such as a scikit-learn regressor.
            **settings: For a log, ``action=`` and ``reward=`` or ``cost=``; also ``available=``,
                ``cluster=``, ``items=``, or ``round=`` and ``chosen=``; and ``propensity=``, with which the
                fit is corrected for the logging policy.
                For a table, ``label=`` or ``rewards=``, from which the agent learns what
                every arm pays in every row. Also the settings of reading a table, such as ``drop=``.

        Returns:
            The fitted policy.
        """
        if reward_model is not None:
            target, agents_settings = agent if is_pair(agent) else (agent, {})
            agent = (target, {**agents_settings, "reward_model": reward_model})
        return cls.of_state(making.fitted_state(agent, data, seed, shuffle, settings)[0])

    def decide(self, row: Any, *, available: Any = None, floor: float = 0.0, **reading: Any) -> Decision:
        """Draw an arm for one row, and say with which chance it was drawn.

        Args:
            row: A dict, which is fastest, or any other form with one row.
            available: The arms on offer.
            floor: The least chance of each arm on offer. Above 0, a log of the decisions can evaluate any
                other policy.
            **reading: Settings for reading the row, such as ``decimal=``.

        Returns:
            A named tuple of the ``arm``, its ``propensity``, and all arms' ``probabilities`` in the order of
            ``arm_names``.
        """
        with self._turns.lock:
            if not (self._has_plain_arms and isinstance(row, _RECORDS)):
                return self._decision_on(self._one_round(row, available, reading, "decide_many"), row, floor)
            record, mask = self._reader.one(row, available, reading)
            probabilities = probabilities_of(self.agent, record.context(), mask).values
            exploration.apply_floor(probabilities, self._all_arms if mask is None else mask[None], floor)
            chances = probabilities[0]
            arm = self._drawn_arm(chances, (row if type(row) is dict else dict(row)).values())
            return Decision(self.arm_names[arm], chances.item(arm), chances)

    def decide_many(
        self, rows: Any, *, available: Any = None, explore: bool = True, floor: float = 0.0, **reading: Any
    ) -> pd.DataFrame:
        """``decide`` for many rows.

        Args:
            rows: The rows.
            available: The arms on offer.
            explore: False gives the best guess, whose propensity is 1.
            floor: The least chance of each arm on offer.
            **reading: Settings for a file that needs one, such as ``sep=``.

        Returns:
            The columns ``arm`` and ``propensity``, with the index of the rows or, for candidates, of the
            rows that were chosen.
        """
        with self._turns.lock:
            asked = self._reader.read(rows, available, reading)
            return asked.decisions(*self._drawn(asked.rounds, floor, explore))

    def choose(
        self, rows: Any, *, available: Any = None, explore: bool = True, floor: float = 0.0, **reading: Any
    ) -> NDArray[np.object_]:
        """Pick an arm for each row, as the agent would play. To log the propensities, use ``decide_many``.

        Args:
            rows: The rows.
            available: The arms on offer.
            explore: False gives the best guess: the arm with the largest estimate.
            floor: The least chance of each arm on offer.
            **reading: Settings for a file that needs one, such as ``sep=``.

        Returns:
            An arm's name for each row.
        """
        with self._turns.lock:
            asked = self._reader.read(rows, available, reading)
            if floor or not explore:
                return asked.names_of(self._drawn(asked.rounds, floor, explore)[0])
            self._turns.own_draws(self.agent)
            guard = Guard(self.agent, (asked.rounds.n_arms,), None)
            arms = asking.in_blocks(asking.arms_for, guard, asked.rounds)
            exploration.warn_of_repeated_trial(self.agent, asked.rounds, arms)
            return asked.names_of(arms)

    def probabilities(
        self, rows: Any, *, available: Any = None, floor: float = 0.0, **reading: Any
    ) -> Floats:
        """Each arm's chance in ``decide`` and ``choose``.

        Args:
            rows: The rows.
            available: The arms on offer. The others get 0.
            floor: The least chance of each arm on offer.
            **reading: Settings for a file that needs one, such as ``sep=``.

        Returns:
            An array of the shape (rows, arms), in the order of ``arm_names``.
        """
        with self._turns.lock:
            asked = self._reader.read(rows, available, reading)
            blocks = [self._probabilities(asked.rounds, block, floor) for block in asked.rounds.blocks()]
            return asked.by_row(np.vstack([np.empty((0, asked.rounds.n_arms)), *blocks]))

    def estimate(self, rows: Any, **reading: Any) -> pd.DataFrame:
        """Predict each arm's mean reward, or its mean cost if the policy was fitted with ``cost=``.

        Args:
            rows: The rows.
            **reading: Settings for a file that needs one, such as ``sep=``.

        Returns:
            The predictions, with the rows' index and a column for each arm.
        """
        if not has_estimate(self.agent):
            raise ValueError(f"{name_of(type(self.agent))} gives no estimates. Use probabilities or rank.")
        with self._turns.lock:
            asked = self._reader.read(rows, self.arm_names if self._offer_setting else None, reading)
            means = asking.in_blocks(asking.estimates_for, self.agent, asked.rounds).reshape(
                -1, asked.rounds.n_arms
            )
            return asked.estimates(0.0 - means if self._minimises else means)

    def rank(self, row: Any, k: int | None = None, *, available: Any = None, **reading: Any) -> list[Any]:
        """Order the arms on offer for one row by their estimates, with no exploration.

        Args:
            row: A dict, or any other form with one row.
            k: How many to return at most. By default all.
            available: The arms on offer.
            **reading: Settings for reading the row, such as ``decimal=``.

        Returns:
            The arms' names, best first, with no repeats.
        """
        k = None if k is None else whole_number("k", k)
        with self._turns.lock:
            asked = self._one_round(row, available, reading, "estimate")
            preferences = asking.preferences_for(self.agent, asked.rounds, _FIRST)[0]
            order = np.argsort(-preferences, kind="stable")[: asked.rounds.offer_sizes[0]][:k]
            return list(asked.names_of(order, np.zeros_like(order)))

    def explain(self, rows: Any, *, available: Any = None, **reading: Any) -> Explanation:
        """Show what the policy does: each arm's share of the rows, and the columns that change the choice.

        Args:
            rows: Typical rows, such as those of the log.
            available: The arms on offer.
            **reading: Settings for a file that needs one, such as ``sep=``.

        Returns:
            Two DataFrames, ``arms`` and ``columns``, which print as a short text.
        """
        with self._turns.lock:
            rounds = self._reader.read(rows, available, reading).rounds
            return explained(self.state(), self.arm_names, rounds)

    def update(
        self,
        rows: Any,
        arms: Any,
        rewards: Any = None,
        *,
        costs: Any = None,
        available: Any = None,
        **reading: Any,
    ) -> None:
        """Learn from each row's arm and its outcome. If one row is refused, none is learned.

        Args:
            rows: The rows.
            arms: The name of the arm that was shown in each.
            rewards: Each one's outcome, as the log had it: so its cost, if the policy was fitted with
                ``cost=``.
            costs: For such a policy, a clearer name for the same.
            available: The arms that were on offer. Only some agents make use of that.
            **reading: Settings for a file that needs one, such as ``sep=``.
        """
        if (rewards is None) == (costs is None) or (costs is not None and not self._minimises):
            wanted = "costs" if self._minimises else "rewards"
            raise ValueError(f"This policy learns from {wanted}. Give those, and only those.")
        given = costs if rewards is None else rewards
        with self._turns.lock:
            is_one_dict = self._has_plain_arms and isinstance(rows, dict)
            if is_one_dict and self._learned_one(rows, arms, given, available, reading):
                return
            asked = self._reader.read(rows, available, reading)
            examples = outcomes.checked_examples(self.agent, asked, arms, given, self._minimises)
            reward_range = self._reward_range and self._reward_range.after(examples.rewards, self._minimises)
            outcomes.learn_all_or_none(self.agent, asked.rounds, examples)
            self._hold_reward_range(reward_range)
            self._memory.add(round_fingerprints(asked.rounds, examples.arms, examples.rewards))

    def add_arms(self, arms: Any, *, replace: bool = False) -> None:
        """Add arms. They come last in ``arm_names``, and what was learned of the others stays.

        A policy that was fitted with ``items=`` scores a new item at once, from its features. In any other,
        a new arm starts at the estimates of the best known arm, but with none of its certainty. An agent that
        explores by its uncertainty then tries it soon, and the others may need ``floor=`` for that.

        Args:
            arms: Their names. With ``items=``, a table of the new items, or dicts.
            replace: Whether an item that is known already may get new features, such as a new price.
        """
        with self._turns.lock:
            self._hold(with_new_arms(self.state(), arms, replace))

    def save(self, path: str | PathLike[str]) -> None:
        """Write one file, from which ``Policy.load`` continues exactly.

        Args:
            path: Its name, which usually ends in ``.npz``.
        """
        with self._turns.lock:
            self._turns.own_draws(self.agent)
            write_policy(Path(path).expanduser(), self.state())

    @classmethod
    def load(cls, path: str | PathLike[str], *, fresh_draws: bool = False, trusted: Any = None) -> "Policy":
        """Open a file written by ``save``. docs/reference/saved-files.md says what a file can do.

        Args:
            path: The file.
            fresh_draws: False goes on with the very draws that the saved policy would have made. Give True
                where one file is loaded again and again, as for each request.
            trusted: The classes and functions of your own that the file may run, such as
                ``["my_models.Smoother"]``. They are imported, and any other is refused. By default the file
                may run those that you have imported, and a warning names them.

        Returns:
            The policy.
        """
        policy = cls.of_state(read_policy(Path(path).expanduser(), trusted))
        if fresh_draws:
            start_fresh_draws(policy.agent)
        return policy

    def __repr__(self) -> str:
        columns = some(self.table_encoding.header[position] for position in self.table_encoding.positions)
        return f"Policy({self.agent!r}; arms: {some(self.arm_names)}; columns: {columns})"

    # For the rest of the package.

    @classmethod
    def of_state(cls, state: PolicyState) -> "Policy":
        policy = cls.__new__(cls)
        policy._turns = Turns()  # noqa: SLF001
        cls._hold(policy, state)
        return policy

    @property
    def learned_rows(self) -> LearnedRows:
        with self._turns.lock:
            return self._memory.sample()

    def state(self) -> PolicyState:
        parts = self.agent, self.table_encoding, self.arm_names, self.learned_rows
        return PolicyState(*parts, self._minimises, self._offer_setting, self._catalogue, self._reward_range)

    def _hold(self, state: PolicyState) -> None:
        making.refuse_a_misfit(state)
        self.agent, self.table_encoding, self.arm_names = state.agent, state.encoding, state.arms
        if state.minimises:
            self.agent.take_rewards_as_costs()
        self.agent.learned_encoding_mark = state.encoding.mark(state.arms)
        self._minimises, self._offer_setting = state.minimises, state.offer_setting
        self._catalogue = state.catalogue
        self._hold_reward_range(state.reward_range)
        self._memory = RowMemory(state.learned_rows)
        self._reader = RowReader(state.encoding, state.arms, state.offer_setting, state.catalogue)
        self._has_plain_arms = form_of(state.encoding).has_theta_per_arm
        self._all_arms = np.ones((1, len(state.arms)), np.bool_)

    def _hold_reward_range(self, reward_range: RewardRange | None) -> None:
        self._reward_range = reward_range
        self._usual_rewards = (-LARGEST, LARGEST) if reward_range is None else reward_range.limits()

    def _one_round(self, row: Any, available: Any, reading: dict[str, Any], for_many: str) -> NewRows:
        asked = self._reader.read(row, available, reading)
        if len(asked.rounds) != 1:
            raise ValueError(
                f"This takes one {asked.rounds.unit}, and got {len(asked.rounds):,}. Use {for_many}."
            )
        return asked

    def _decision_on(self, asked: NewRows, row: Any, floor: float) -> Decision:
        probabilities = self._probabilities(asked.rounds, _FIRST, floor)
        cells = row.values() if isinstance(row, Mapping) else [exploration.digest_of(asked.rounds)]
        arm = self._drawn_arm(probabilities[0], cells)
        return Decision(
            asked.names_of(np.array([arm]))[0], probabilities.item(arm), asked.by_row(probabilities).ravel()
        )

    def _drawn_arm(self, chances: Floats, cells: Any) -> int:
        self._turns.own_draws(self.agent)
        return exploration.drawn_arm(
            chances, exploration.shifted_by_row(self.agent.random.uniform(1).item(), cells)
        )

    def _probabilities(self, rounds: Rounds, rows: Any, floor: float) -> Floats:
        probabilities = asking.probabilities_for(self.agent, rounds, rows)
        exploration.apply_floor(probabilities, rounds.masks(rows), floor)
        return probabilities

    def _drawn(self, rounds: Rounds, floor: float, explore: bool) -> tuple[Ints, Floats]:
        """An arm and its propensity for each round."""
        if not explore:
            if floor:
                raise ValueError("floor= explores, so it cannot go with explore=False. Leave one out.")
            return asking.in_blocks(asking.best_guesses, self.agent, rounds), np.ones(len(rounds))
        exploration.checked_floor(floor, int(rounds.offer_sizes.max(initial=1)))  # before any draw
        self._turns.own_draws(self.agent)
        rng = np.random.default_rng(
            [int(self.agent.random.uniform(1).item() * 2**53), exploration.digest_of(rounds)]
        )
        arms, propensities = np.empty(len(rounds), np.int64), np.empty(len(rounds))
        for rows in rounds.blocks():
            probabilities = self._probabilities(rounds, rows, floor)
            arms[rows] = exploration.drawn_arms(probabilities, rng.random(len(rows)))
            propensities[rows] = probabilities[np.arange(len(rows)), arms[rows]]
        return arms, propensities

    def _learned_one(
        self, row: Any, name: Any, outcome: Any, available: Any, reading: dict[str, Any]
    ) -> bool:
        """The quick way for one dict. False leaves anything unusual, and its error, to the general one."""
        arm, (least, most) = arm_index(name, self.arm_names), outcomes.reward_bounds(self.agent)
        if arm is None or not isinstance(outcome, _NUMBERS):
            return False
        reward = 0.0 - outcome if self._minimises else outcome
        lowest_usual, highest_usual = self._usual_rewards
        if not (least <= reward <= most and lowest_usual <= reward <= highest_usual):
            return False
        record, mask = self._reader.one(row, available, reading)
        if mask is None:
            self.agent.update(record.context(), arm, float(reward))
        elif mask[arm]:
            self.agent.update(record.context(), arm, float(reward), mask=mask)
        else:
            return False
        self._memory.add_one(record, arm, float(reward))
        return True
