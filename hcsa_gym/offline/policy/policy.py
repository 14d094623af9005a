"""An agent together with its table's encoding, for decisions on new rows."""

import copy
from collections.abc import Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from agents import Agent
from agents.common import (
    Codes,
    Floats,
    Ints,
    name_of,
    probabilities_of,
    some,
    whole_number,
)
from hcsa_gym.choices.agent_choice import is_pair
from hcsa_gym.data.cells import Record
from hcsa_gym.data.features.encoding import Encoding
from hcsa_gym.data.features.rounds import Rounds
from hcsa_gym.loop.adapter import Abilities, Adapter, in_pieces
from hcsa_gym.offline.policy import draws
from hcsa_gym.offline.policy.chances import ArmChances
from hcsa_gym.offline.policy.draws import PolicyLock, start_fresh_draws
from hcsa_gym.offline.policy.examples import checked_examples, learn_all_or_none
from hcsa_gym.offline.policy.explanation import Explanation, explained
from hcsa_gym.offline.policy.fit import fit_policy, joined_state
from hcsa_gym.offline.policy.new_rows import NewRows, Settings, arm_index, reader_for
from hcsa_gym.offline.policy.state import PolicyState, read_policy, with_new_arms, write_policy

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
    ``probabilities`` and ``estimate`` then have one number for each row, and ``available`` can only name a
    column of 1 and 0.

    Args:
        agent: An agent that you have trained.
        env: The env of the table or the log on which you trained it.

    Attributes:
        agent: The agent.
        arm_names: The arms' names, as text.
    """

    def __init__(self, agent: Agent, env: object) -> None:
        self._lock = PolicyLock()
        self._hold(joined_state(agent, env))

    @property
    def agent(self) -> Agent:
        return self._state.agent

    @agent.setter
    def agent(self, agent: Agent) -> None:
        self._state.agent = agent

    @property
    def arm_names(self) -> list[str]:
        return self._state.arms

    @classmethod
    def fit(
        cls,
        agent: Any,
        data: object,
        *,
        seed: int = 0,
        shuffle: bool = True,
        reward_model: object = None,
        **settings: object,
    ) -> "Policy":
        """Fit a new agent to every row of a log or a table.

        Args:
            agent: As in ``compare``, with one value for each setting: ``"lin_ucb:alpha=0.3"`` or a class.
            data: A path or a DataFrame.
            seed: The seed of the rows' order, and of the agent's draws.
            shuffle: False keeps the rows' order, or that of ``time=``, for an agent that should weigh later
                ones more.
            reward_model: Short for that setting of the agent, such as a scikit-learn regressor.
            **settings: For a log, ``action=`` and ``reward=`` or ``cost=``; also ``available=``,
                ``cluster=``, ``items=``, or ``round=`` and ``chosen=``; ``propensity=``, with which the fit
                is corrected for the logging policy; and ``time=`` and ``maturity=``, as in ``evaluate``.
                For a table, ``label=`` or ``rewards=``, from which the agent learns what
                every arm on offer pays in every row. Also the settings of reading a table, such as ``drop=``.

        Returns:
            The fitted policy.
        """
        if reward_model is not None:
            target, agents_settings = agent if is_pair(agent) else (agent, {})
            agent = (target, {**agents_settings, "reward_model": reward_model})
        return cls.of_state(fit_policy(agent, data, seed, shuffle, settings)[0])

    def decide(
        self, row: Any, *, available: object = None, floor: float = 0.0, **reading: object
    ) -> Decision:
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
        with self._lock.held:
            if not (self._has_plain_arms and isinstance(row, _RECORDS)):
                return self._decision_on(self._one_round(row, available, reading, "decide_many"), row, floor)
            state = self._state
            record, mask = self._reader.one(row, available, reading)
            probabilities = probabilities_of(state.agent, record.context(), mask).values
            draws.apply_floor(probabilities, self._all_arms if mask is None else mask[None], floor)
            chances = probabilities[0]
            arm = self._drawn_arm(chances, (row if type(row) is dict else dict(row)).values())
            return Decision(state.arms[arm], chances.item(arm), chances)

    def decide_many(
        self,
        rows: object,
        *,
        available: object = None,
        explore: bool = True,
        floor: float = 0.0,
        **reading: object,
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
        with self._lock.held:
            asked = self._reader.read(rows, available, reading)
            return asked.decisions(*self._drawn(asked.rounds, floor, explore))

    def choose(
        self,
        rows: object,
        *,
        available: object = None,
        explore: bool = True,
        floor: float = 0.0,
        **reading: object,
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
        with self._lock.held:
            asked = self._reader.read(rows, available, reading)
            if floor or not explore:
                return asked.names_of(self._drawn(asked.rounds, floor, explore)[0])
            self._lock.own_draws(self.agent)
            adapter = self._adapter(asked.rounds)
            arms = in_pieces(adapter.arms, asked.rounds)
            draws.warn_of_repeated_trial(adapter, asked.rounds, arms)
            return asked.names_of(arms)

    def probabilities(
        self, rows: object, *, available: object = None, floor: float = 0.0, **reading: object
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
        with self._lock.held:
            asked = self._reader.read(rows, available, reading)
            pieces = [self._probabilities(asked.rounds, piece, floor) for piece in asked.rounds.pieces()]
            chances = asked.by_row(np.vstack([np.empty((0, asked.rounds.n_arms)), *pieces]))
            return chances if self._state.form.arms_are_rows else ArmChances.of(chances, self.arm_names)

    def estimate(self, rows: object, **reading: object) -> pd.DataFrame:
        """Predict each arm's mean reward, or its mean cost if the policy was fitted with ``cost=``.

        Args:
            rows: The rows.
            **reading: Settings for a file that needs one, such as ``sep=``.

        Returns:
            The predictions, with the rows' index and a column for each arm.
        """
        if not Abilities.of(self.agent).estimates:
            raise ValueError(f"{name_of(type(self.agent))} gives no estimates. Use probabilities or rank.")
        with self._lock.held:
            all_arms = self.arm_names if self._state.offer_setting and self.arm_names else None
            asked = self._reader.read(rows, all_arms, reading)
            means = in_pieces(self._adapter(asked.rounds).estimates, asked.rounds)
            means = means.reshape(-1, asked.rounds.n_arms)
            return asked.estimates(0.0 - means if self._state.minimises else means)

    def rank(
        self, row: object, k: int | None = None, *, available: object = None, **reading: object
    ) -> list[Any]:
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
        with self._lock.held:
            asked = self._one_round(row, available, reading, "estimate")
            preferences = self._adapter(asked.rounds).preferences(asked.rounds, _FIRST)[0]
            order = np.argsort(-preferences, kind="stable")[: asked.rounds.offer_sizes[0]][:k]
            return list(asked.names_of(order, np.zeros_like(order)))

    def explain(self, rows: object, *, available: object = None, **reading: object) -> Explanation:
        """Show what the policy does: each arm's share of the rows, and the columns that change the choice.

        Args:
            rows: Typical rows, such as those of the log.
            available: The arms on offer.
            **reading: Settings for a file that needs one, such as ``sep=``.

        Returns:
            Two DataFrames, ``arms`` and ``columns``, which print as a short text.
        """
        with self._lock.held:
            rounds = self._reader.read(rows, available, reading).rounds
            return explained(self._state, self.arm_names, rounds)

    def update(
        self,
        rows: object,
        arms: object,
        rewards: object = None,
        *,
        costs: object = None,
        available: object = None,
        **reading: object,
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
        if (rewards is None) == (costs is None) or (costs is not None and not self._state.minimises):
            wanted = "costs" if self._state.minimises else "rewards"
            raise ValueError(f"This policy learns from {wanted}. Give those, and only those.")
        given = costs if rewards is None else rewards
        with self._lock.held:
            is_plain = self._has_plain_arms
            if (
                is_plain
                and isinstance(rows, dict)
                and self._learned_one(rows, arms, given, available, reading)
            ):
                return
            state, asked = self._state, self._reader.read(rows, available, reading)
            adapter = self._adapter(asked.rounds)
            examples = checked_examples(adapter, asked, arms, given, state.minimises)
            reward_range = state.reward_range and state.reward_range.after(examples.rewards, state.minimises)
            learn_all_or_none(adapter, asked.rounds, examples)
            state.reward_range = reward_range
            state.learned_rows.add(asked.rounds.fingerprints(examples.arms, examples.rewards))
            self._settle_usual_rewards()

    def add_arms(self, arms: object, *, replace: bool = False) -> None:
        """Add arms. They come last in ``arm_names``, and what was learned of the others stays.

        A policy that was fitted with ``items=`` scores a new item at once, from its features. In any other,
        a new arm starts at the estimates of the best known arm, but with none of its certainty. An agent that
        explores by its uncertainty then tries it soon, and the others may need ``floor=`` for that.

        Args:
            arms: Their names. With ``items=``, a table of the new items, or dicts.
            replace: Whether an item that is known already may get new features, such as a new price.
        """
        with self._lock.held:
            self._hold(with_new_arms(self._state, arms, replace))

    def save(self, path: str | PathLike[str]) -> None:
        """Write one file, from which ``Policy.load`` continues exactly.

        Args:
            path: Its name, which usually ends in ``.npz``.
        """
        with self._lock.held:
            self._lock.own_draws(self.agent)
            write_policy(Path(path).expanduser(), self._state)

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
        columns = some(self.table_encoding.column_names)
        return f"Policy({self.agent!r}; arms: {some(self.arm_names)}; columns: {columns})"

    # For the rest of the package.

    @classmethod
    def of_state(cls, state: PolicyState) -> "Policy":
        policy = cls.__new__(cls)
        policy._lock = PolicyLock()  # noqa: SLF001
        cls._hold(policy, state)
        return policy

    @property
    def table_encoding(self) -> Encoding:
        return self._state.encoding

    def state(self) -> PolicyState:
        with self._lock.held:
            return copy.deepcopy(self._state)  # so that no draw from it moves this policy

    def _hold(self, state: PolicyState) -> None:
        state.refuse_a_misfit()
        if state.minimises:
            state.agent.take_rewards_as_costs()
        state.agent.learned_encoding_mark = state.encoding.digest(state.arms)
        self._state = state
        self._reader = reader_for(state)
        # These follow from the state, and are kept for the quick path.
        self._has_plain_arms = state.form.has_theta_per_arm
        self._all_arms = np.ones((1, len(state.arms)), np.bool_)
        self._settle_usual_rewards()

    def _settle_usual_rewards(self) -> None:
        """Settle the range of the rewards that need neither an error nor a warning."""
        least, most = Abilities.of(self.agent).reward_bounds
        lowest, highest = self._state.reward_range.limits() if self._state.reward_range else (least, most)
        self._usual_rewards = max(least, lowest), min(most, highest)

    def _adapter(self, rounds: Rounds) -> Adapter:
        return Adapter(self._state.agent, (rounds.n_arms,))

    def _one_round(self, row: object, available: object, reading: Settings, for_many: str) -> NewRows:
        asked = self._reader.read(row, available, reading)
        if len(asked.rounds) != 1:
            raise ValueError(
                f"This takes one {asked.rounds.unit}, and got {len(asked.rounds):,}. Use {for_many}."
            )
        return asked

    def _decision_on(self, asked: NewRows, row: object, floor: float) -> Decision:
        probabilities = self._probabilities(asked.rounds, _FIRST, floor)
        cells = row.values() if isinstance(row, Mapping) else [draws.digest_of(asked.rounds)]
        arm = self._drawn_arm(probabilities[0], cells)
        name = asked.names_of(np.array([arm]))[0]
        return Decision(name, probabilities.item(arm), asked.by_row(probabilities).ravel())

    def _drawn_arm(self, chances: Floats, cells: Iterable[object]) -> int:
        agent = self._state.agent
        self._lock.own_draws(agent)
        return draws.drawn_arm(chances, draws.shifted_by_row(agent.random.uniform(1).item(), cells))

    def _probabilities(self, rounds: Rounds, rows: Codes, floor: float) -> Floats:
        probabilities = self._adapter(rounds).probabilities(rounds, rows)
        draws.apply_floor(probabilities, rounds.masks(rows), floor)
        return probabilities

    def _drawn(self, rounds: Rounds, floor: float, explore: bool) -> tuple[Ints, Floats]:
        """Return an arm and its propensity for each round."""
        if not explore:
            if floor:
                raise ValueError("floor= explores, so it cannot go with explore=False. Leave one out.")
            return in_pieces(self._adapter(rounds).best_guesses, rounds), np.ones(len(rounds))
        draws.checked_floor(floor, int(rounds.offer_sizes.max(initial=1)))  # before any draw
        self._lock.own_draws(self.agent)
        entropy = int(self.agent.random.uniform(1).item() * 2**53)
        rng = np.random.default_rng([entropy, draws.digest_of(rounds)])
        arms, propensities = np.empty(len(rounds), np.int64), np.empty(len(rounds))
        for rows in rounds.pieces():
            probabilities = self._probabilities(rounds, rows, floor)
            arms[rows] = draws.drawn_arms(probabilities, rng.random(len(rows)))
            propensities[rows] = probabilities[np.arange(len(rows)), arms[rows]]
        return arms, propensities

    def _learned_one(
        self, row: Record, name: object, outcome: object, available: object, reading: Settings
    ) -> bool:
        """Learn one dict quickly. False leaves anything unusual, and its error, to the general way."""
        state = self._state
        arm = arm_index(name, state.arms)
        if arm is None or not isinstance(outcome, _NUMBERS):
            return False
        reward = 0.0 - outcome if state.minimises else outcome
        least, most = self._usual_rewards
        if not least <= reward <= most:
            return False
        record, mask = self._reader.one(row, available, reading)
        if mask is None:
            state.agent.update(record.context(), arm, float(reward))
        elif mask[arm]:
            state.agent.update(record.context(), arm, float(reward), mask=mask)
        else:
            return False
        state.learned_rows.add_one(record, arm, float(reward))
        return True
