"""The one adapter for any agent. It settles what the agent can do, calls it, and checks its answers.

The loop, ``Policy`` and ``evaluate`` all go through it, so a failure always names the agent, the seed and
the round.
"""

import contextlib
import inspect
import numbers
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Protocol, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

import agents
from agents import Agent
from agents.common import (
    LARGEST,
    Bools,
    Codes,
    Floats,
    Ints,
    Probabilities,
    Span,
    brief,
    clipped,
    describe,
    has_estimate,
    is_built_in,
    name_of,
    one_hot,
    probabilities_of,
    single_spaces,
)
from hcsa_gym.data.features.rounds import Rounds
from hcsa_gym.errors import AgentError
from hcsa_gym.loop.progress import Progress

Mask = NDArray[np.int8] | None  # None if all arms are on offer
Answer = TypeVar("Answer", Floats, Ints)
Arm = int | Ints  # one for each run of a batch
_MOST_NAMES, _LONGEST_NAME = 100, 100


class ManyRounds(Protocol):
    """An agent's methods for many rounds in one call."""

    def update(self, played: Floats, arms: Codes, rewards: Floats) -> None: ...
    def estimates(self, contexts: Floats) -> Floats: ...
    def probabilities(self, contexts: Floats, masks: Bools) -> Probabilities: ...
    def arms(self, contexts: Floats, masks: Bools) -> Ints: ...


class Examples(NamedTuple):
    """Rows, each with an arm and its reward. A row may come more than once."""

    rows: Codes
    arms: Codes
    rewards: Floats

    def subset(self, indices: Codes | slice) -> "Examples":
        return Examples(self.rows[indices], self.arms[indices], self.rewards[indices])

    def repeats(self, n_arms: int) -> Bools:
        """Return which have come before. A table's row comes once for each arm, which is no repeat."""
        is_repeat = np.ones(len(self.rows), np.bool_)
        is_repeat[np.unique(self.rows.astype(np.int64) * n_arms + self.arms, return_index=True)[1]] = False
        return is_repeat


class Abilities(NamedTuple):
    """What an agent can do beside ``act`` and ``update``. Nothing else in this package probes for that."""

    is_built_in: bool
    picks_safely: bool  # so that its arms need no check
    estimates: bool
    many_rounds: ManyRounds | None  # takes many rounds in one call
    model: agents.RewardModel | None
    expect_rounds: Callable[[Floats], None] | None  # lets a regressor predict the coming rounds in one call
    reward_bounds: tuple[float, float]  # the least and the largest reward that it takes
    forgets: bool  # it gives old rows less weight, so that their order matters
    remembers_rows: bool  # so that its errors on the rows that it has learned are too small
    fits_noise_as_a_line: bool  # and no more closely

    @classmethod
    def of(cls, agent: object) -> "Abilities":
        kind, model = type(agent), getattr(agent, "model", None)
        picks_safely, many_rounds, has_plain_features = False, None, True
        if isinstance(agent, Agent):
            picks_safely = type(agent).act is Agent.act
            picks_safely &= type(agent).choose is Agent.choose or is_built_in(kind)
            many_rounds = agent.on_many_rounds()
            has_plain_features = agent.resolved_settings.get("features", "plain") == "plain"
        discount = getattr(model, "discount", 1)
        return cls(
            is_built_in=is_built_in(kind),
            picks_safely=picks_safely,
            estimates=has_estimate(agent),
            many_rounds=many_rounds,
            model=model if isinstance(model, agents.RewardModel) else None,
            expect_rounds=getattr(model, "expect_rounds", None),
            reward_bounds=getattr(agent, "reward_bounds", (-LARGEST, LARGEST)),
            forgets=isinstance(discount, numbers.Real) and float(discount) < 1,
            remembers_rows=getattr(model, "remembers_rows", False),
            fits_noise_as_a_line=has_plain_features and getattr(model, "fits_noise_as_a_line", False),
        )


class Adapter:
    """Calls an agent, checks its answers, and keeps the round and the seconds that it has taken."""

    def __init__(
        self, agent: Any, shape: tuple[int, ...], seeds: Sequence[int] | None = None, name: str | None = None
    ) -> None:
        """``shape`` is (arms,), or (runs, arms) for a batch."""
        self.name = name or name_of(type(agent))
        if isinstance(agent, type) or not all(callable(getattr(agent, m, None)) for m in ("act", "update")):
            raise ValueError(
                f"An agent is an object with act(contexts) and update(contexts, arm, reward), "
                f"got {brief(agent)}. Build one with agents.make(name, env)."
            )
        is_a_list = isinstance(agent, AgentList)
        # On a log a list has one member, since none could wait for the others.
        self.learner = agent.members[0] if is_a_list else agent
        self.can = Abilities.of(self.learner)
        self.round = 0
        self.seconds = 0.0
        self.spared_calls = 0  # rounds that shared the call of an earlier one
        self.needs_single_rounds = False  # as when each is logged or timed
        self._agent, self._seeds = agent, seeds
        self._shape, self._n_arms = shape[:-1], shape[-1]
        self._picks_safely = self.can.picks_safely and not is_a_list

    @property
    def settings(self) -> dict[str, object]:
        resolved = self._agent.resolved_settings if isinstance(self._agent, Agent) else {}
        return {"agent": self.name, **resolved}

    @property
    def n_arms(self) -> int:
        return self._n_arms

    @property
    def one_env_agents(self) -> Sequence[object]:
        """Return each run's own agent, or none if one batch of learners plays all runs."""
        if isinstance(self._agent, AgentList):
            return self._agent.members
        return [] if self._shape else [self._agent]

    # One round, of one run or of a batch.

    def act(self, contexts: Floats, mask: Mask) -> Arm:
        try:
            arm = self._agent.act(contexts) if mask is None else self._agent.act(contexts, mask=mask)
        except (Exception, SystemExit) as error:
            raise self._raised("act", error, mask) from error
        return arm if self._picks_safely else self._checked(arm, mask)

    def update(self, contexts: Floats, arm: Arm, mask: Mask, reward: float | Floats) -> None:
        try:
            if mask is None:
                self._agent.update(contexts, arm, reward)
            else:
                self._agent.update(contexts, arm, reward, mask=mask)
        except (Exception, SystemExit) as error:
            raise self._raised("update", error, mask) from error

    def estimate(self, contexts: Floats) -> Floats:
        try:
            means = np.asarray(self._agent.estimate(contexts), dtype=np.float64)
        except (Exception, SystemExit) as error:
            raise self._raised("estimate", error) from error
        if means.shape != (*self._shape, self._n_arms):
            raise self.failure_of_run(f"estimate must give one number for each of {self._n_arms} arms")
        return means

    def scalars(self) -> dict[str, Floats]:
        """Return what the agent reports of itself, with a number for each run."""
        if not hasattr(self._agent, "logged_scalars"):
            return {}
        try:
            return checked_scalars(self._agent.logged_scalars(), (self._shape or (1,))[0])
        except (Exception, SystemExit) as error:
            raise self._raised("logged_scalars", error) from error

    def bookmark(self) -> object:
        """Return what ``take_back`` needs. Only a subclass of Agent has anything to undo."""
        return self.learner.random.mark() if isinstance(self.learner, Agent) else None

    def take_back(self, bookmark: object) -> None:
        """Undo the latest ``act``, whose row did not count."""
        if bookmark is not None:
            self.learner.take_back_act(bookmark)

    # Many rounds of an env that draws them ahead.

    def can_play_spans(self, env: object) -> bool:
        agent = self._agent
        return not self.needs_single_rounds and isinstance(agent, Agent) and agent.can_play_spans(env)

    def play_span(self, span: Span) -> int:
        """Return how many rounds it has played. It stops before any that would fail, so nothing is raised."""
        return int(self._agent.play_span(span))

    # Some of a table's rounds: all at once if the agent can take them so, and otherwise one by one.

    def arms(self, rounds: Rounds, rows: Codes) -> Ints:
        """Return the arms that the agent would play."""
        piece = _Piece(self.can, rounds, rows)
        if many := self.can.many_rounds:
            return piece.arms_at(many.arms(piece.contexts, piece.masks))
        return piece.arms_at([self.act(*offer) for offer in piece.announced()])

    def probabilities(self, rounds: Rounds, rows: Codes) -> Floats:
        """Return each arm's chance in each row. Raises NotImplementedError if the agent cannot say."""
        piece = _Piece(self.can, rounds, rows)
        if many := self.can.many_rounds:
            return piece.by_arm(many.probabilities(piece.contexts, piece.masks).values)
        return piece.by_arm([probabilities_of(self.learner, *offer).values for offer in piece.announced()])

    def unbiased_probabilities(self, rounds: Rounds, rows: Codes) -> Floats:
        """Return the exact chances or, where the agent has none, a draw a row, which is as unbiased."""
        with contextlib.suppress(NotImplementedError):
            largest = _Piece(self.can, rounds, rows[[rounds.offer_sizes[rows].argmax()]])
            if not np.any(probabilities_of(self.learner, *next(largest.each())).draws):
                return self.probabilities(rounds, rows)
        return one_hot(self.arms(rounds, rows), rounds.n_arms)

    def estimates(self, rounds: Rounds, rows: Codes) -> Floats:
        """Return the mean reward of each arm on offer."""
        piece = _Piece(self.can, rounds, rows)
        if many := self.can.many_rounds:
            return piece.by_arm(many.estimates(piece.contexts))
        return piece.by_arm([self.learner.estimate(contexts) for contexts, _ in piece.announced()])

    def preferences(self, rounds: Rounds, rows: Codes) -> Floats:
        """Return its estimates or, if it has none, its chances. An arm that is not on offer gets -inf."""
        values = self.estimates(rounds, rows) if self.can.estimates else self.probabilities(rounds, rows)
        return np.where(rounds.masks(rows), values, -np.inf)

    def best_guesses(self, rounds: Rounds, rows: Codes) -> Ints:
        """Return the arms that it prefers."""
        return np.asarray(self.preferences(rounds, rows).argmax(axis=1))

    def learn(self, rounds: Rounds, examples: Examples, progress: Progress) -> None:
        """Let the agent learn logged rewards, with no act before them."""
        indices = np.arange(len(examples.rows))
        if many := self.can.many_rounds:
            pieces = list(rounds.pieces(indices, only_played=True))
            for piece in progress.through(pieces, len(pieces), "learning"):
                rows, arms, rewards = examples.subset(piece)
                with self.blamed("update"):
                    many.update(rounds.played(rows, arms), arms, rewards)
            return
        steps = zip(self._steps(rounds, examples), examples.repeats(rounds.n_arms), strict=True)
        for (contexts, arm, mask, reward), is_repeat in progress.through(steps, len(indices), "learning"):
            self.round += 1
            model = self.can.model
            with model.taking_a_repeat() if is_repeat and model else contextlib.nullcontext():
                self.update(contexts, arm, mask, reward)

    def _steps(self, rounds: Rounds, examples: Examples) -> Iterator[tuple[Floats, int, Mask, float]]:
        for indices in rounds.pieces(np.arange(len(examples.rows))):
            rows, arms, rewards = examples.subset(indices)
            piece = _Piece(self.can, rounds, rows)
            positions = piece.positions_of(arms)
            for (contexts, mask), arm, reward in zip(piece.each(), positions, rewards, strict=True):
                yield contexts, int(arm), mask, float(reward)

    # Failures.

    @contextlib.contextmanager
    def blamed(self, method: str) -> Iterator[None]:
        """Name the agent in the error of a call that takes many rounds."""
        try:
            yield
        except Exception as error:
            raise failure(self.name, self._seeds, None, f"{method} raised {describe(error)}") from error

    def _checked(self, given: Any, mask: Mask) -> Arm:
        each = given if self._shape and isinstance(given, list | tuple | np.ndarray) else [given]
        if len(each) != (self._shape or (1,))[0]:
            raise self.failure_of_run(
                f"act must return one arm for each of {self._shape[0]} envs, got {brief(given)}"
            )
        masks = None if mask is None else np.atleast_2d(mask)
        for run, arm in enumerate(each):
            is_a_scalar = getattr(arm, "shape", None) == ()
            is_integer = type(arm) is int or (is_a_scalar and np.asarray(arm).dtype.kind in "iu")
            if not is_integer or not 0 <= arm < self._n_arms:
                wanted = f"an arm is an integer from 0 to {self._n_arms - 1}"
                raise self.failure_of_run(f"act returned {brief(arm)}, but {wanted}", run)
            if masks is not None and not masks[run, arm]:
                raise self.failure_of_run(f"act returned arm {arm}, which the mask marks as unavailable", run)
        return np.array(each, dtype=np.int64) if self._shape else int(given)

    def _raised(self, method: str, error: BaseException, mask: Mask = None) -> AgentError:
        run = self._agent.current if isinstance(self._agent, AgentList) else None
        what = f"{method} raised {describe(error)}"
        if (
            isinstance(error, TypeError)
            and mask is not None
            and not _takes_a_mask(getattr(self.learner, method))
        ):
            what = f"this env masks arms, so {method} needs the parameter mask=None"
        return self.failure_of_run(what, run)

    def failure_of_run(self, what: str, run: int | None = None) -> AgentError:
        """Return the error in this round, for one run of the batch or for all."""
        seeds = self._seeds if run is None or self._seeds is None else self._seeds[run : run + 1]
        return failure(self.name, seeds, self.round, what)


class _Piece:
    """Some rounds as an agent meets them. Of arms with features, ours meet only those on offer.

    An answer is then about positions among those, and the methods here lead to and from the arms.
    """

    def __init__(self, can: Abilities, rounds: Rounds, rows: Codes) -> None:
        self._can, self._rounds = can, rounds
        if can.is_built_in:
            self._contexts, self._offered = rounds.offered_contexts(rows)
        else:
            self._contexts, self._offered = rounds.contexts(rows), None
        self.masks = rounds.masks(rows) if self._offered is None else self._offered >= 0
        self.contexts = self._contexts.reshape(len(rows), -1, rounds.dim)

    def each(self) -> Iterator[tuple[Floats, Mask]]:
        """Yield each round's contexts, and its mask if it needs one."""
        if self._offered is not None:
            return ((x[:size], None) for x, size in zip(self._contexts, self.masks.sum(axis=1), strict=True))
        if self._rounds.offers is None:
            return ((x, None) for x in self._contexts)
        return zip(self._contexts, self.masks.astype(np.int8), strict=True)

    def announced(self) -> Iterator[tuple[Floats, Mask]]:
        """Yield as ``each`` does, after any regressor has been told to predict all the rounds in one call."""
        if self._can.expect_rounds:
            self._can.expect_rounds(self.contexts[:, None])
        return self.each()

    def arms_at(self, positions: Ints | list[Arm]) -> Ints:
        chosen = np.asarray(positions, np.int64)
        return chosen if self._offered is None else self._offered[np.arange(len(chosen)), chosen]

    def positions_of(self, arms: Codes) -> Codes:
        return arms if self._offered is None else (self._offered == arms[:, None]).argmax(axis=1)

    def by_arm(self, values: Floats | list[Floats]) -> Floats:
        """Spread an array for all rounds, or each one's values, to the arms. One that was not met gets 0."""
        if self._offered is None:
            return np.asarray(values, np.float64).reshape(self.masks.shape)
        spread = np.zeros((len(self.masks), self._rounds.n_arms))
        met = values[self.masks] if isinstance(values, np.ndarray) else np.concatenate(values, axis=None)
        spread[self.masks.nonzero()[0], self._offered[self.masks]] = met
        return spread


class AgentList:
    """Lets agents that handle one env each play a vector env."""

    def __init__(self, members: Sequence[object]) -> None:
        self.members, self.current = members, 0

    def estimate(self, contexts: Floats) -> list[object]:
        return self._each("estimate", None, contexts)

    def act(self, contexts: Floats, mask: Mask = None) -> list[object]:
        return self._each("act", mask, contexts)

    def update(self, contexts: Floats, arms: Ints, rewards: Floats, mask: Mask = None) -> None:
        self._each("update", mask, contexts, arms.tolist(), rewards.tolist())

    def logged_scalars(self) -> dict[str, Floats]:
        found: dict[str, Floats] = {}
        for run, member in enumerate(self.members):
            self.current = run
            for name, value in checked_scalars(getattr(member, "logged_scalars", dict)(), 1).items():
                found.setdefault(name, np.full(len(self.members), np.nan))[run] = value.item()
        return found

    def _each(self, method: str, mask: Mask, contexts: Floats, *columns: Sequence[float]) -> list[object]:
        answers = []
        # A copy for each call, so that an agent that edits its input changes nothing else.
        for run, (member, *row) in enumerate(zip(self.members, contexts.copy(), *columns, strict=True)):
            self.current = run
            keywords = {} if mask is None else {"mask": mask[run].copy()}
            answers.append(getattr(member, method)(*row, **keywords))
        return answers


def in_pieces(ask: Callable[[Rounds, Codes], Answer], rounds: Rounds, rows: Codes | None = None) -> Answer:
    """Ask an adapter about any number of rows, or all. With no rows, the answer has no further axis."""
    answers = [ask(rounds, piece) for piece in rounds.pieces(rows)]
    return cast(Answer, np.concatenate(answers) if answers else np.empty(0, np.int64))


def _takes_a_mask(method: Callable[..., object]) -> bool:
    try:
        inspect.signature(method).bind_partial(mask=None)
    except TypeError:
        return False
    except ValueError:  # it has no signature to be read
        return True
    return True


def runs_and_arms(env: Any) -> tuple[int, ...]:
    """Return an adapter's shape, for an env or a vector env."""
    n_arms = int(single_spaces(env)[1].n)
    return (env.num_envs, n_arms) if hasattr(env, "num_envs") else (n_arms,)


def failure(name: str, seeds: Sequence[int] | None, round_number: int | None, what: str) -> AgentError:
    """Return an agent's failure in the one wording."""
    which = "no seed" if not seeds else f"seed {seeds[0]}"
    if seeds and len(seeds) > 1:
        which = f"the batch from seed {seeds[0]} to seed {seeds[-1]}"
    if round_number is not None:
        which += f", round {round_number}"
    return AgentError(f"Agent {clipped(name)} failed on {which}: {what}")


def checked_scalars(given: Any, runs: int) -> dict[str, Floats]:
    """From what ``logged_scalars`` returned to one number for each run. None becomes NaN."""
    if not isinstance(given, Mapping) or len(given) > _MOST_NAMES:
        raise ValueError(
            f"it must return a dict of at most {_MOST_NAMES} numbers by name, got {brief(given)}"
        )
    scalars = {}
    for name, value in given.items():
        if not (isinstance(name, str) and name.isprintable() and 0 < len(name) <= _LONGEST_NAME):
            raise ValueError(f"a name must be one short line of text, got {brief(name)}")
        # Through a list, a tensor on any device works too.
        numbers = np.array(value.tolist() if hasattr(value, "tolist") else value)
        if value is not None and (numbers.dtype.kind not in "biuf" or numbers.size not in (1, runs)):
            raise ValueError(f"{name!r} must be one number, or one for each learner; got {brief(value)}")
        scalars[name] = np.broadcast_to(numbers.astype(np.float64).ravel(), runs)
    return scalars
