"""Missing work is cut into tasks that keep the workers evenly busy and lose little if interrupted."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from hcsa_gym.choices.env_choice import EnvChoice
from hcsa_gym.study.experiment.plan import Pairing
from hcsa_gym.trace import Checkpoints, checkpoint_rounds, pause

_MOST_SEEDS = 50
_MOST_FLOATS = 12_000_000  # of matrices and traces in one task
_FLOATS_OF_A_TRACE = 20_000
_LONGEST_SECONDS, _SECONDS_ON_A_CLUSTER = 60.0, 1.0
# Rough microseconds a round. They steer only how work is shared, never a result.
_CALLS, _TOO_SLOW_TO_BATCH = 9.0, 500.0


class Task(NamedTuple):
    """A task's agents step through the same seeds together, so that their contexts are drawn once."""

    env: EnvChoice
    pairings: list[Pairing]
    seeds: list[int]
    owns_global_generators: bool = False  # they then start from its seed. Only a trial has a second one
    trial_rounds: int = 0  # if above 0, it plays only these, to try the measures in the last
    is_batched: bool = True  # if not, each call of an agent is for one round of one seed

    @property
    def seconds(self) -> float:
        return sum(_seconds(pairing, len(self.seeds)) for pairing in self.pairings)


def make_tasks(
    missing: Mapping[Pairing, list[int]], workers: int, may_grow: bool = False, batched: bool = True
) -> list[Task]:
    """Cut the work into tasks, longest first, so that no worker is left alone with one at the end.

    ``may_grow`` is for a cluster that more workers may join, which then need tasks too.
    """
    groups: dict[object, Task] = {}
    for pairing, seeds in missing.items():
        # Wide models need small batches, which would slow the others.
        company = most_seeds(pairing) if shares_draws(pairing) else pairing.key
        group = groups.setdefault((pairing.env.key, tuple(seeds), company), Task(pairing.env, [], seeds))
        group.pairings.append(pairing)
    batches = []
    for group in groups.values():
        count = math.ceil(len(group.seeds) / (most_seeds(group.pairings[0]) if batched else 1))
        batches += [group._replace(seeds=seeds) for seeds in _chunks(group.seeds, count)]
    target = min(_LONGEST_SECONDS, 1.001 * sum(batch.seconds for batch in batches) / workers)
    tasks = [task for batch in batches for task in _split(batch, target, workers)]
    if may_grow:
        tasks = [piece for task in tasks for piece in _for_late_workers(task)]
    return sorted((task._replace(is_batched=batched) for task in tasks), key=lambda task: -task.seconds)


def make_trials(pairings: Iterable[Pairing], seeds: list[int], checkpoints: Checkpoints) -> list[Task]:
    """Return a short task for each agent on each env, in which a measure that cannot work fails at once."""
    trials: dict[tuple[str, str], Task] = {}
    for pairing in pairings:
        env = pairing.env
        if pairing.agent.kind != "trainer":
            rounds = min(int(checkpoint_rounds(env.horizon, checkpoints)[0]), pause(env.horizon))
            # Two seeds show whether a measure keeps the learners apart.
            batch = seeds[: min(2, most_seeds(pairing))]
            trial = Task(env, [pairing], batch, owns_global_generators=True, trial_rounds=rounds)
            trials.setdefault((env.key, pairing.agent.name), trial)
    return list(trials.values())


def estimated_seconds(missing: Mapping[Pairing, list[int]]) -> float:
    """Estimate the processor time that the missing work takes."""
    total = 0.0
    for pairing, seeds in missing.items():
        batches = math.ceil(len(seeds) / _MOST_SEEDS)
        total += batches * _seconds(pairing, len(seeds) // batches)
    return total


def shares_draws(pairing: Pairing) -> bool:
    """Return whether a pairing can share a stream. Only our agents are known to leave input untouched."""
    env = pairing.env
    has_stream = env.problem is not None and not env.problem.reacts_to_learner and not env.is_log
    return has_stream and pairing.agent.is_builtin


def _split(batch: Task, target: float, workers: int) -> list[Task]:
    floats = len(batch.seeds) * sum(map(_floats_a_run, batch.pairings))
    parts = max(math.ceil(batch.seconds / target), math.ceil(floats / _MOST_FLOATS))
    if parts > workers:
        parts = workers * math.ceil(parts / workers)
    shares = [Task(batch.env, [], batch.seeds) for _ in range(min(parts, len(batch.pairings)))]
    for pairing in sorted(batch.pairings, key=lambda pairing: -_seconds(pairing, len(batch.seeds))):
        min(shares, key=lambda share: share.seconds).pairings.append(pairing)
    # Fewer seeds in a batch waste time, so split those only to give every worker something.
    pieces = min(parts // len(shares), workers, len(batch.seeds))
    return [share._replace(seeds=seeds) for share in shares for seeds in _chunks(share.seeds, pieces)]


def _for_late_workers(task: Task) -> list[Task]:
    """Split a task further. A user's agent, whose time cannot be foreseen, gets a task for each seed."""
    if task.pairings[0].agent.is_builtin:
        return _split(task, _SECONDS_ON_A_CLUSTER, _MOST_SEEDS)
    return [task._replace(seeds=[seed]) for seed in task.seeds]


def _chunks(seeds: Sequence[int], count: int) -> list[list[int]]:
    return [list(seeds[i * len(seeds) // count : (i + 1) * len(seeds) // count]) for i in range(count)]


def most_seeds(pairing: Pairing, limit: int = _MOST_SEEDS) -> int:
    """Return the most runs of a pairing that one batch should hold."""
    env, is_builtin = pairing.env, pairing.agent.is_builtin
    microseconds = pairing.cost.microseconds
    if not is_builtin and microseconds >= _TOO_SLOW_TO_BATCH:
        return 1
    # On a log a batch waits for its slowest run. That pays only where a call costs more than a learner,
    # and only our own agents are known to be none the worse for it.
    if env.is_log and (env.factory or not is_builtin or microseconds > _CALLS):
        return 1
    floats_of_env = env.problem.floats_kept_a_seed if env.problem else 0
    return max(1, min(limit, _MOST_FLOATS // (_floats_a_run(pairing) + floats_of_env)))


def _floats_a_run(pairing: Pairing) -> int:
    return pairing.cost.floats + _FLOATS_OF_A_TRACE


def _is_likely_to_play_spans(pairing: Pairing) -> bool:
    return (
        shares_draws(pairing)
        and not pairing.measures
        and vars(pairing.agent.target).get("plays_spans", False)
    )


def _seconds(pairing: Pairing, seeds: int) -> float:
    env = pairing.env
    microseconds = seeds * pairing.cost.microseconds
    if pairing.agent.kind == "batch" and not _is_likely_to_play_spans(pairing):
        microseconds += _CALLS + pairing.agent.target.relative_cost * _CALLS / 2
    if env.problem is None or env.problem.reacts_to_learner:
        microseconds += 50 + 5 * seeds
    if env.is_log:  # the tries that the slowest run needs
        microseconds *= (env.layout.n_arms or 1) * (1 + math.log(seeds))
    return microseconds * env.horizon / 1e6
