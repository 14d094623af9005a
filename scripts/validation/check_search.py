"""Checks the search for the worst case: against a grid, against other optimisers, and its intervals.

docs/methods/worst-case.md has the method and the figures. The part `optimisers` needs the extra peers.
"""

import argparse
import contextlib
import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from scipy import optimize
from trials import show

import hcsa_gym
from agents.common import Floats
from hcsa_gym.intervals import mean_interval
from hcsa_gym.study.execution.backends import Pool
from hcsa_gym.study.experiment.plan import agent_list
from hcsa_gym.study.search.arena import Arena, Trial
from hcsa_gym.study.search.families import starting_instance
from hcsa_gym.study.search.instance import Instance, Space

ON_TWO_ARMS = ["rand_ucb", "lin_ts", "coverage_ucb", "oful", "lin_ucb", "hcsa_ts", "greedy"]
OF_EACH_KIND = ["lin_ts", "oful", "lin_ucb", "greedy"]  # from a regret that hardly varies to rare stalls
BUDGET = 8000
JUDGING_SEEDS = range(500_000, 504_000)  # no search and no grid meets them

Regrets = Callable[[Sequence[Instance], Sequence[int]], Floats]  # a row for each instance


@contextlib.contextmanager
def players(space: Space) -> Iterator[Callable[[str], Regrets]]:
    """Yield a function that gives, for an agent's name, its way of playing instances on all cores."""
    example = space.random_instance(np.random.default_rng(0))
    arena = Arena(example, None)

    def player(name: str) -> Regrets:
        (agent,) = agent_list(name)
        arena.probe(agent, example)

        def regrets(instances: Sequence[Instance], seeds: Sequence[int]) -> Floats:
            played = arena.play({agent: Trial.of_all(instances, seeds, space.horizon)})
            return played[agent].regrets.reshape(len(instances), -1)

        return regrets

    with Pool(None, None) as pool:
        arena.backend = pool.backend_for(BUDGET, math.inf)
        yield player


def fixed_instance(space: Space, arms: object, theta: object) -> Instance:
    """Return the instance with these fixed arms, after drawing them into the ball."""
    return space.instance(np.array([arms], float), np.array([theta], float), np.ones(1))


def searched(space: Space, names: Sequence[str], seed: int = 0) -> dict[str, Instance]:
    """Return the worst instance that the search finds for each agent."""
    found = hcsa_gym.worst_case(names, **space._asdict(), seed=seed)  # type: ignore[arg-type]
    settings = {name: found.env(name)[1] for name in names}
    return {name: fixed_instance(space, one["arms"], one["theta"]) for name, one in settings.items()}


def raced(regrets: Regrets, instances: Sequence[Instance], heats: Sequence[tuple[int, int]]) -> Instance:
    """Return the hardest instance. Each heat keeps so many, and plays them on so many new seeds."""
    totals, first = np.zeros(len(instances)), 600_000
    order = np.arange(len(instances))
    for kept, seeds in heats:
        order = order[:kept]
        runners = [instances[index] for index in order.tolist()]
        totals[order] += regrets(runners, range(first, first + seeds)).sum(axis=1)
        order = order[np.argsort(-totals[order])]
        first += seeds
    return instances[int(order[0])]


def beside_a_grid(horizon: int = 1000, step: float = 0.03, names: Sequence[str] = ON_TWO_ARMS) -> None:
    """Two basis arms, with every pair of means in the ball. The agents treat both arms alike."""
    space = Space.checked(2, 2, horizon, 1.0, "fixed", None)
    means = np.arange(-1, 1, step)
    pairs = [(high, low) for high in means for low in means if low < high and math.hypot(low, high) <= 1]
    grid = [fixed_instance(space, np.eye(2), pair) for pair in pairs]
    show("Regret / sqrt(T)", f"The worst of {len(grid):,} points", "The search", "Ratio")
    found = {name: searched(space, [name])[name] for name in names}
    with players(space) as player:
        for name in names:
            regrets = player(name)
            worst = raced(regrets, grid, [(len(grid), 12), (200, 40), (30, 200), (5, 1000)])
            figures = regrets([worst, found[name]], JUDGING_SEEDS).mean(axis=1) / math.sqrt(horizon)
            show(name, *(f"{figure:.2f}" for figure in (*figures, figures[1] / figures[0])))


def beside_libraries(horizon: int = 500, repeats: int = 3) -> None:
    """Each library gets the search's budget and families, its best of two settings, and a final race."""
    space = Space.checked(3, 6, horizon, 1.0, "fixed", None)
    show("Worst regret found", "ours", *(f"{name}, {n} seeds" for name in OPTIMISERS for n in (8, 32)))
    with players(space) as player:
        for name in OF_EACH_KIND:
            regrets = player(name)
            columns = [[searched(space, [name], seed)[name] for seed in range(repeats)]]
            for optimiser in OPTIMISERS.values():
                for seeds in (8, 32):
                    columns.append([_optimised(optimiser, space, regrets, seeds, n) for n in range(repeats)])
            show(name, *(f"{regrets(found, JUDGING_SEEDS[:1000]).mean():.0f}" for found in columns))


Loss = Callable[[Floats], Floats]  # for each row, minus the mean regret
Optimiser = Callable[[Loss, Floats, int, int], None]  # with the starts, hardest first, the calls and a seed


def _optimised(optimiser: Optimiser, space: Space, regrets: Regrets, seeds: int, seed: int) -> Instance:
    rng = np.random.default_rng(seed)
    tried: dict[Instance, float] = {}

    def loss(points: Floats) -> Floats:
        vectors = np.reshape(points, (-1, space.n_arms + 1, space.dim))
        instances = [fixed_instance(space, one[1:], one[0]) for one in vectors]
        means = regrets(instances, range(1000 * seed, 1000 * seed + seeds)).mean(axis=1)
        tried.update(zip(instances, means, strict=True))
        return -means

    starts = [starting_instance(space, rng) for _ in range(BUDGET // 5 // seeds)]
    points = np.array([np.append(one.theta, one.arms) for one in starts])
    optimiser(loss, points[np.argsort(loss(points))], int(0.62 * BUDGET) // seeds, seed)
    finalists = sorted(tried, key=tried.__getitem__, reverse=True)[:24]
    return raced(regrets, finalists, [(24, 20), (6, 80), (2, 240)])


def _differential_evolution(loss: Loss, starts: Floats, calls: int, seed: int) -> None:
    settings = {"init": starts[:16], "maxiter": calls // 16 - 1, "seed": seed, "tol": 0, "polish": False}
    bounds = [(-1, 1)] * starts.shape[1]
    optimize.differential_evolution(
        lambda x: loss(x.T), bounds, vectorized=True, updating="deferred", **settings
    )


def _cma_es(loss: Loss, starts: Floats, calls: int, seed: int) -> None:
    import cma

    strategy = cma.CMAEvolutionStrategy(starts[0], 0.15, {"popsize": 16, "seed": seed + 1, "verbose": -9})
    for _ in range(calls // 16):
        points = strategy.ask()
        strategy.tell(points, loss(np.array(points)).tolist())


OPTIMISERS: dict[str, Optimiser] = {"differential evolution": _differential_evolution, "CMA-ES": _cma_es}


def coverage(horizon: int = 200, searches: int = 100, names: Sequence[str] = OF_EACH_KIND) -> None:
    """The share of whole searches whose interval holds a later mean over 8 times as many seeds."""
    space = Space.checked(2, 3, horizon, 1.0, "fixed", None)
    covered = dict.fromkeys(names, 0)
    with players(space) as player:
        regrets = {name: player(name) for name in names}
        for seed in range(searches):
            found = hcsa_gym.worst_case(names, **space._asdict(), budget=1000, seed=seed)  # type: ignore[arg-type]
            for row in found.summary().itertuples():
                settings = found.env(row.agent)[1]
                instance = fixed_instance(space, settings["arms"], settings["theta"])
                later = range(10**6 + 8000 * seed, 10**6 + 8000 * seed + 8 * row.seeds)
                mean = mean_interval(regrets[row.agent]([instance], later)[0])[0]
                covered[row.agent] += row.ci_low <= mean <= row.ci_high
    for name, count in covered.items():
        show(name, f"{count} of {searches}")


def main() -> None:
    parts: dict[str, Callable[[], None]] = {
        "grid": beside_a_grid,
        "optimisers": beside_libraries,
        "coverage": coverage,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parts[parser.parse_args().part]()


if __name__ == "__main__":
    main()
