"""The contract test for a user's agent."""

import contextlib
import functools
import inspect
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from agents._tools.loading import load
from agents.base import Agent
from agents.common import Floats, agent_class, brief, global_random_state, has_estimate
from agents.common.spaces import Layout, context_shape, layout_of, with_spaces_of

_ROUNDS = 60


def check_agent(agent: Any, env: Any = None, *, masks: bool | None = None, **settings: object) -> None:
    """Check that an agent can be compared fairly.

    It checks that arms are valid, that a seed repeats, that global random state and the inputs are left
    alone, and that ``update`` needs no ``act``. Where the agent has them, it checks ``estimate`` and, for a
    subclass of ``Agent``, batches and saving. Its rewards stay within the agent's ``reward_bounds``, if it
    has those.

    Args:
        agent: A class or a factory, called as ``agent(env, seed=seed, **settings)``, or a name.
        env: Only its spaces are used, with random contexts. By default, 4 arms of 3 features.
        masks: Whether to offer masks. By default, if ``act`` has a ``mask`` parameter.
        **settings: The agent's.

    Raises:
        AssertionError: A rule is broken. The message says which.
    """
    kind = agent_class(agent) if isinstance(agent, str) else agent
    if not callable(kind):
        raise ValueError(f"Pass the agent's class, not an instance; got {brief(agent)}.")
    env = with_spaces_of(Layout(3, 4, False, _ROUNDS), bound=1) if env is None else env

    def build() -> Any:
        with _rule("it must be built as Class(env, seed=seed, **settings)"):
            return kind(env, seed=0, **settings)

    unbuilt = global_random_state()
    first = build()
    # PyTorch's layers can draw their first weights only from its global generator.
    before = global_random_state() | {library: unbuilt[library] for library in ("random", "numpy")}
    for method in ("act", "update"):
        _require(callable(getattr(first, method, None)), f"it must have the method {method}")
    bounds = getattr(first, "reward_bounds", (-np.inf, np.inf))
    needs_fixed_arms = isinstance(first, Agent) and first.needs_fixed_arms
    game = _Game(env, bounds, masks=False)
    if needs_fixed_arms:
        game.contexts[:] = game.contexts[0]
    arms = game.play(first)
    is_untouched = global_random_state() == before
    _require(is_untouched, "it must draw from its own generator, never from the global ones")
    _require(game.play(build()) == arms, "the same seed must give the same arms")
    fresh = build()
    with _rule("update must work with no act before it, for late and logged rewards"):
        for contexts, arm in zip(game.contexts, arms, strict=True):
            fresh.update(contexts.copy(), arm, 0.5)
    if has_estimate(first):
        _require(game.play(build(), peek=True) == arms, "calling estimate must not change the run")
    if masks is None:
        masks = "mask" in inspect.signature(first.act).parameters and not needs_fixed_arms
    if masks:
        _Game(env, bounds, masks=True).play(build())
    if isinstance(first, Agent):
        _check_saving(game, build, arms)
        if type(first).act is Agent.act and type(first).__init__ is Agent.__init__:
            _check_batch(game, functools.partial(kind, **layout_of(env).keywords(), **settings), arms)


class _Game:
    def __init__(self, env: Any, reward_bounds: tuple[float, float], masks: bool) -> None:
        rng = np.random.default_rng(0)
        self._n_arms = int(env.action_space.n)
        self.contexts = rng.uniform(-0.5, 0.5, (_ROUNDS, *context_shape(env.observation_space)))
        self.rewards = rng.standard_normal((_ROUNDS, self._n_arms)).clip(*reward_bounds)
        draws = rng.random(self.rewards.shape)
        self._masks = (draws <= np.median(draws, axis=1, keepdims=True)).astype(np.int8) if masks else None

    def play(self, agent: Any, rounds: range = range(_ROUNDS), peek: bool = False) -> list[int]:
        arms = []
        with_mask = "" if self._masks is None else ", mask=mask"
        for t in rounds:
            contexts = self.contexts[t].copy()
            mask = {} if self._masks is None else {"mask": self._masks[t].copy()}
            with _rule(f"act(contexts{with_mask}) must work in round {t + 1}"):
                arm = agent.act(contexts, **mask)
            is_integer = np.shape(arm) == () and np.asarray(arm).dtype.kind in "iu"
            is_an_arm = is_integer and 0 <= arm < self._n_arms
            _require(is_an_arm, f"act must return an integer from 0 to {self._n_arms - 1}, not {brief(arm)}")
            _require(not mask or mask["mask"][arm], "act must not return an arm that the mask rules out")
            with _rule(f"update(contexts, arm, reward{with_mask}) must work in round {t + 1}"):
                agent.update(contexts, int(arm), float(self.rewards[t, arm]), **mask)
            if peek:
                self._check_estimate(agent, contexts)
            is_unchanged = np.array_equal(contexts, self.contexts[t])
            _require(is_unchanged, "it must not change the contexts it is given")
            arms.append(int(arm))
        return arms

    def _check_estimate(self, agent: Any, contexts: Floats) -> None:
        with _rule("estimate(contexts) must give a finite number for each arm"):
            means, again = (np.array(agent.estimate(contexts), dtype=np.float64) for _ in range(2))
        is_complete = means.shape == (self._n_arms,) and np.isfinite(means).all()
        _require(is_complete, "estimate must give a finite number for each arm")
        _require(np.array_equal(means, again), "estimate must give the same numbers when it is called again")


def _check_saving(game: _Game, build: Callable[[], Agent], arms: list[int]) -> None:
    agent = build()
    game.play(agent, range(_ROUNDS // 2))
    with tempfile.TemporaryDirectory() as folder, _rule("save and agents.load must work"):
        agent.save(Path(folder) / "agent.npz")
        loaded = load(Path(folder) / "agent.npz", trusted=agent.names_to_trust())
    rest = game.play(loaded, range(_ROUNDS // 2, _ROUNDS))
    is_the_same = rest == arms[_ROUNDS // 2 :]
    _require(is_the_same, "a loaded agent must go on as before: keep its state in numbers and NumPy arrays")


def _check_batch(game: _Game, kind: Callable[..., Agent], arms: list[int]) -> None:
    with _rule("it must work as a batch of learners"):
        batch = kind(seed=[1, 0])
    for t, arm in enumerate(arms):
        contexts = np.stack([game.contexts[-1 - t], game.contexts[t]])
        with _rule("it must work as a batch of learners"):
            chosen = batch.act(contexts)
            batch.update(contexts, chosen, game.rewards[t, chosen])
        _require(chosen[1] == arm, "a learner must play the same arms in a batch as alone")


def _require(holds: object, rule: str) -> None:
    if not holds:
        raise AssertionError(f"The agent breaks the contract: {rule}.")


@contextlib.contextmanager
def _rule(rule: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        raise AssertionError(f"The agent breaks the contract: {rule}. It raised {error!r}.") from error
