"""Our envs draw their rounds ahead. An agent that can use that is shown them, and may play many at once."""

from collections import deque
from collections.abc import Callable
from itertools import islice
from time import perf_counter
from typing import Any, NamedTuple, Protocol

import numpy as np

from agents.common import Floats, Ints, Span, is_unpatched
from hcsa_gym.envs.episodes import Episodes, ServesProblem
from hcsa_gym.envs.stream import Block, block_length
from hcsa_gym.envs.vector import BanditVectorEnv
from hcsa_gym.loop.adapter import Adapter, Arm, Mask
from hcsa_gym.loop.compilations import Compilations
from hcsa_gym.loop.continuing import continuing
from hcsa_gym.loop.measurer import Measurer
from hcsa_gym.trace import Recorder

Unanswered = deque[tuple[Floats, Arm, Mask]]  # the rounds whose rewards are still to come, oldest first
_SECONDS_A_SPAN = 0.05  # a kernel cannot be interrupted


class Advance(NamedTuple):
    """This holds the number of rounds that were played, and what the env offers after them."""

    rounds: int
    contexts: Floats
    mask: Mask


class Lookahead(Protocol):
    def play(self) -> Advance | None:
        """Show the agent the coming rounds. None leaves the next to be played alone."""


def lookahead_for(
    env: Any, adapter: Adapter, recorder: Recorder, measurer: Measurer | None, unanswered: Unanswered
) -> Lookahead | None:
    """Return what suits the agent and the env, or None if nothing is to be gained."""
    if not isinstance(env, ServesProblem):
        return None
    if adapter.can.expect_rounds:
        return _Announcements(env.episodes, adapter.can.expect_rounds, recorder)
    if _steps_plainly(env) and continuing(env, recorder.horizon) is env and adapter.can_play_spans(env):
        return _Spans(env, adapter, recorder, measurer, unanswered)
    return None


def _steps_plainly(env: ServesProblem) -> bool:
    """Return whether a step does no more than to read the next round of a stream."""
    return is_unpatched(env) and not env.episodes.problem.reacts_to_learner


class _Announcements:
    """A regressor plays no round here, but predicts a whole block in one call."""

    def __init__(
        self, episodes: Episodes, expect_rounds: Callable[[Floats], None], recorder: Recorder
    ) -> None:
        self._episodes, self._expect_rounds, self._recorder = episodes, expect_rounds, recorder
        self._announced = 0

    def play(self) -> None:
        if self._recorder.played >= self._announced:
            coming = self._episodes.coming()
            self._expect_rounds(_distinct_contexts(coming, self._episodes.problem.dim))
            self._announced += len(coming.contexts)


class _Spans:
    """A built-in linear rule plays a span of rounds in one kernel, and leaves all as single rounds would."""

    def __init__(
        self, env: ServesProblem, adapter: Adapter, recorder: Recorder, measurer: Measurer | None,
        unanswered: Unanswered,
    ) -> None:  # fmt: skip
        self._episodes, self._adapter, self._recorder = env.episodes, adapter, recorder
        self._measurer, self._unanswered = measurer, unanswered
        self._runs = slice(None) if isinstance(env, BanditVectorEnv) else 0
        self._most_rounds = self._most_updates = 1
        self._most_late = 2 * block_length(env.episodes.problem)  # since a span copies their contexts
        self._earlier = 0.0, 0, 0

    def play(self) -> Advance | None:
        self._keep_pace()
        rounds = min(self._most_rounds, self._recorder.horizon - self._recorder.played)
        if self._episodes.gives_tallies:
            rounds = int(self._recorder.checkpoints_within(rounds).min(initial=rounds))
        if self._measurer:
            rounds = min(rounds, self._measurer.rounds_before_a_note())
        if not rounds:
            return None
        coming = self._episodes.coming()
        arrived = self._episodes.arrivals(min(rounds, len(coming.rewards)), self._most_updates)
        if not len(arrived):
            return None
        checkpoints = self._recorder.checkpoints_within(len(arrived))
        span = self._span_of(coming, arrived, checkpoints)
        with Compilations() as compilations:
            started = perf_counter()
            played = self._adapter.play_span(span)
            ended = perf_counter()
        self._adapter.spared_calls += max(played - 1, 0)
        self._adapter.seconds += ended - started - compilations.take((started, ended))
        return self._settle(coming, span, played, checkpoints[checkpoints < played]) if played else None

    def _keep_pace(self) -> None:
        """Size the next span by the latest span or round. A late batch brings many updates in one round."""
        played = self._recorder.played
        now = self._adapter.seconds, played, played - len(self._unanswered)
        seconds, rounds, updates = (new - old for new, old in zip(now, self._earlier, strict=True))
        self._earlier = now
        factor = _SECONDS_A_SPAN / max(seconds, 1e-9)
        if rounds:
            self._most_rounds = max(1, int(factor * rounds))
        if updates:
            self._most_updates = min(max(1, int(factor * updates)), self._most_late)

    def _span_of(self, coming: Block, arrived: Ints, checkpoints: Ints) -> Span:
        rounds, shape = len(arrived), coming.rewards.shape[1:]
        contexts = _distinct_contexts(coming, self._episodes.problem.dim)[:rounds]
        masks = np.ones((1, *shape), np.bool_) if coming.masks is None else coming.masks[:rounds] != 0
        payoffs = coming.rewards[:rounds]
        first = min(len(self._unanswered), int(arrived[-1]))
        arms = np.empty((first + rounds, shape[0]), np.int64)
        if first:
            late_contexts, late_arms, late_masks = zip(*islice(self._unanswered, first), strict=True)
            late_rewards = np.array(list(islice(self._episodes.waiting, first)))
            arms[:first] = np.reshape(late_arms, (first, -1))
            contexts = contexts if coming.repeats_contexts else _after(late_contexts, contexts)
            masks = masks if coming.masks is None else _after(late_masks, masks) != 0
            payoffs = _after(late_rewards.repeat(shape[1]), payoffs)
        slots = np.full(rounds, -1)
        slots[checkpoints] = np.arange(len(checkpoints))
        estimates = np.empty((len(checkpoints), *shape))
        packed = np.ascontiguousarray  # as kernels assume
        return Span(packed(contexts), packed(masks), packed(payoffs), arms, first, arrived, slots, estimates)

    def _settle(self, coming: Block, span: Span, played: int, checkpoints: Ints) -> Advance:
        """Bring the env, the recorder, the waiting rounds and the measurer up to date."""
        arms, runs = span.arms[span.first : span.first + played], self._runs
        rewards, regrets = self._episodes.step_through(arms)
        errors = span.estimates[: len(checkpoints)] - coming.means[checkpoints]
        self._recorder.record_many(rewards, regrets, errors)
        waiting = len(self._episodes.waiting)
        for row in range(max(played - waiting, 0), played):
            offered = None if coming.masks is None else coming.masks[row, runs]
            self._unanswered.append((coming.contexts[row, runs], arms[row, runs], offered))
        while len(self._unanswered) > waiting:
            self._unanswered.popleft()
        contexts = self._episodes.contexts()[runs]
        mask = None if coming.masks is None else self._episodes.masks()[runs]
        if self._measurer:
            self._measurer.pass_by(arms, contexts, mask)
        return Advance(played, contexts, mask)


def _distinct_contexts(block: Block, dim: int) -> Floats:
    """Return the contexts as (rounds, runs, rows, dim), with a single round if all are alike."""
    contexts = block.contexts[:1] if block.repeats_contexts else block.contexts
    return contexts.reshape(*contexts.shape[:2], -1, dim)


def _after(late: Any, coming: Any) -> Any:
    """Put the late rounds' arrays before those of the coming rounds."""
    return np.concatenate([np.reshape(late, (-1, *coming.shape[1:])), coming])
