"""The speed benchmark: single rounds and whole jobs beside their peers, and the time of every other part.

Run it on an idle machine with `make benchmark`. docs/methods/speed.md has the method and the figures.
"""

import argparse
import functools
import platform
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeVar

import gymnasium as gym
import numpy as np
from benchmark_candidates import on_candidates
from benchmark_decisions import on_decisions
from benchmark_jax import beside_jax
from benchmark_logs import on_logs
from benchmark_models import beside_plain_loops
from benchmark_peers import PEERS, NumPyHCSA, NumPyRidge, Step, numpy_job
from benchmark_runs import first_use, growth, one_seed
from threadpoolctl import threadpool_limits

import agents
import hcsa_gym
from agents.common import Floats, agent_class

SIZES = [(10, 20), (30, 30), (100, 1000)]
LEADERS = ("lin_ucb", "lin_ts", "hcsa_ts")
JOB = ["lin_ucb:alpha=0.01,0.1,1", "lin_ts:scale=0.01,0.1,1", "hcsa_ts:gamma=0.1,0.5,0.9"]
WIDE_AGENTS, WIDE_ROUNDS = ("lin_ucb", "hcsa_ts", "coverage_ucb"), 1000
MASKED: dict[str, Any] = {"env_id": "MaskedLinCB-v0", "noise": 1.0}
BATCH, ROUNDS, REPEATS = 20, 10_000, 3
TRIALS, SECONDS_A_TRIAL = 20, 0.02

Key = TypeVar("Key")
Size = tuple[int, int]
Case = tuple[Step, int, int]  # with the rounds that it cycles through, and its learners


@functools.cache
def draw(dim: int, n_arms: int) -> tuple[Floats, Floats]:
    """One block of masked contexts and of every arm's reward, with the axes (rounds, seeds)."""
    envs = gym.make_vec("MaskedLinCB-v0", BATCH, dim=dim, n_arms=n_arms)
    contexts, rounds = [envs.reset(seed=0)[0]], max(2, 2**15 // (dim * n_arms))
    contexts += [envs.step(np.zeros(BATCH, int))[0] for _ in range(rounds - 1)]
    means = np.array(contexts) @ envs.unwrapped.theta[0]  # type: ignore[attr-defined]
    return np.array(contexts), means + np.random.default_rng(0).standard_normal(means.shape)


def microseconds(cases: dict[Key, Case]) -> dict[Key, float]:
    """Each case's median trial. The cases take turns, so that the machine's changing speed favours none."""
    trials: dict[Key, list[float]] = {key: [] for key in cases}
    for step, _, _ in cases.values():
        step(0)  # loads the kernels
    for _ in range(TRIALS):
        for key, (step, rounds, learners) in cases.items():
            played, started = 0, time.perf_counter()
            while (elapsed := time.perf_counter() - started) < SECONDS_A_TRIAL:
                for t in range(rounds):
                    step(t)
                played += rounds
            trials[key].append(1e6 * elapsed / played / learners)
    return {key: float(np.median(times)) for key, times in trials.items()}


def within_bounds(agent: Any, rewards: Floats) -> Floats:
    clipped: Floats = rewards.clip(*getattr(agent, "reward_bounds", (-np.inf, np.inf)))
    return clipped


def stepper(agent: Any, contexts: Floats, rewards: Floats) -> Step:
    offers, payoffs = list(contexts), within_bounds(agent, rewards).tolist()

    def step(t: int) -> int:
        arm: int = agent.act(offers[t])
        agent.update(offers[t], arm, payoffs[t][arm])
        return arm

    return step


def alone(build: Callable[[Floats, Floats], Step], size: Size) -> Case:
    contexts, rewards = (np.ascontiguousarray(array[:, 0]) for array in draw(*size))
    return build(contexts, rewards), len(contexts), 1


def ours_alone(name: str, size: Size) -> Case:
    return alone(functools.partial(stepper, agents.make(name, dim=size[0], seed=0)), size)


def ours_in_a_batch(name: str, size: Size) -> Case:
    agent = agents.make(name, dim=size[0], seed=range(BATCH))
    (contexts, rewards), firsts = draw(*size), size[1] * np.arange(BATCH)
    rewards = within_bounds(agent, rewards)

    def step(t: int) -> int:
        arms = agent.act(contexts[t])
        agent.update(contexts[t], arms, rewards[t].take(firsts + arms))
        return 0

    return step, len(contexts), BATCH


def show(name: str, cells: list[str]) -> None:
    print(f"| {name} | {' | '.join(cells)} |", flush=True)


def heading(title: str, sizes: list[Size]) -> None:
    print()
    show(title, [f"d={dim}, K={n_arms:,}" for dim, n_arms in sizes])
    show("---", ["---:"] * len(sizes))


def short(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.1f}" if value >= 3 else f"{value:.2f}"


def rivals(size: Size) -> dict[str, Case]:
    cases = {name: alone(build, size) for name, build in PEERS.items()}
    dim = size[0]
    plain = {"LinUCB": NumPyRidge(dim, alpha=1), "LinTS": NumPyRidge(dim, scale=1), "HCSA+TS": NumPyHCSA(dim)}
    cases |= {f"plain NumPy {name}": alone(functools.partial(stepper, a), size) for name, a in plain.items()}
    cases |= {f"`{name}`, one learner": ours_alone(name, size) for name in LEADERS}
    return cases | {f"`{name}`, per learner in a batch": ours_in_a_batch(name, size) for name in LEADERS}


def beside_peers() -> None:
    heading("Microseconds a round (times the fastest peer's speed)", SIZES)
    columns = [microseconds(rivals(size)) for size in SIZES]
    for name in columns[0]:
        cells = [short(times[name]) for times in columns]
        if name.startswith("`"):
            ratios = [min(times[peer] for peer in PEERS) / times[name] for times in columns]
            cells = [f"{cell} ({short(ratio)}x)" for cell, ratio in zip(cells, ratios, strict=True)]
        show(name, cells)


def every_agent() -> None:
    heading("Microseconds a round: alone / per learner in a batch", SIZES)
    for name in agents.names():
        # Auto would learn the rounds that are cycled here by heart, and they are too many for fixed arms.
        if name == "auto" or agent_class(name).needs_fixed_arms:
            continue
        # The literal agent's time grows with the round, and its batch is only a loop.
        forms = [ours_alone] if name == "hcsa_ts_literal" else [ours_alone, ours_in_a_batch]
        columns = [microseconds({form: form(name, size) for form in forms}) for size in SIZES]
        show(f"`{name}`", [" / ".join(map(short, times.values())) for times in columns])


def recorded(name: str, /, env_id: str, learners: int = 1, **settings: Any) -> Case:
    """A new agent, on a whole run whose rounds are drawn beforehand."""
    envs = gym.make_vec(env_id, learners, **settings)
    contexts, means = [envs.reset(seed=0)[0]], []
    for _ in range(envs.unwrapped.horizon - 1):  # type: ignore[attr-defined]
        following, _, _, _, info = envs.step(np.zeros(learners, int))
        contexts.append(following)
        means.append(info["mean_rewards"])
    rewards = means + settings.get("noise", 0) * np.random.default_rng(0).standard_normal(np.shape(means))
    if learners == 1:
        agent = agents.make(name, gym.make(env_id, **settings), seed=0)
        return stepper(agent, np.array(contexts)[:, 0], rewards[:, 0]), len(rewards), 1
    agent = agents.make(name, envs, seed=0)

    def step(t: int) -> int:
        arms = agent.act(contexts[t])
        agent.update(contexts[t], arms, rewards[t][np.arange(learners), arms])
        return 0

    return step, len(rewards), learners


def whole_runs(names: Sequence[str], problem: dict[str, Any]) -> dict[str, float]:
    """From the first round on, since a young model refits more often. The agents take turns."""
    trials: dict[str, list[float]] = {name: [] for name in names}
    for name in [*names] * (REPEATS + 1):
        step, rounds, learners = recorded(name, **problem)
        rounds = rounds if trials[name] else 130  # the first trial loads the kernels
        started = time.perf_counter()
        for t in range(rounds):
            step(t)
        trials[name].append(1e6 * (time.perf_counter() - started) / rounds / learners)
    return {name: float(np.median(times[1:])) for name, times in trials.items()}


def beside_lin_ucb(names: Sequence[str], problems: dict[str, dict[str, Any]]) -> None:
    print()
    show("Microseconds a round (times `lin_ucb`'s)", list(problems))
    show("---", ["---:"] * len(problems))
    columns = [whole_runs(names, problem) for problem in problems.values()]
    for name in names:
        show(f"`{name}`", [f"{short(t[name])} ({t[name] / t['lin_ucb']:.1f}x)" for t in columns])


def wide_cases() -> None:
    problems = {
        "d=384, K=100": MASKED | {"dim": 384, "n_arms": 100, "horizon": WIDE_ROUNDS},
        "the digits, per learner in a batch": {"env_id": "DigitsCB-v0", "learners": BATCH},
    }
    beside_lin_ucb(WIDE_AGENTS, problems)


def auto_cases() -> None:
    wide = {"env_id": "PerArmLinCB-v0", "dim": 784, "n_arms": 10, "noise": 0.1, "horizon": 500}
    problems: dict[str, dict[str, Any]] = {
        "masked, d=10": MASKED | {"horizon": 3000},
        "784 features, 10 arms": wide,
        "bananas": {"env_id": "DatasetCB-v0", "name": "bananas"},
        "segments": {"env_id": "DatasetCB-v0", "name": "segments"},
    }
    beside_lin_ucb(("lin_ucb", "auto", "vowpal_wabbit"), problems)


def seconds(work: Callable[[str], Any], repeats: int = REPEATS) -> float:
    """The median time of work that is given an empty folder."""
    trials = []
    for _ in range(repeats):
        with tempfile.TemporaryDirectory() as folder:
            started = time.perf_counter()
            work(folder)
            trials.append(time.perf_counter() - started)
    return float(np.median(trials))


def command(*words: object) -> None:
    program = Path(sys.executable).with_name("hcsa-gym")
    subprocess.run([program, *map(str, words)], check=True, capture_output=True)


def job_times(dim: int, n_arms: int) -> dict[str, str]:
    def job(horizon: int, jobs: int) -> Callable[[str], None]:
        words = [word for agent in JOB for word in ("--agent", agent)]
        words += ["--set", f"dim={dim}", "--set", f"n_arms={n_arms}", "--set", f"horizon={horizon}"]
        return lambda out: command("compare", "MaskedLinCB-v0", *words, "--jobs", jobs, "--out", out)

    settings = {"dim": dim, "n_arms": n_arms}
    hcsa_gym.compare("MaskedLinCB-v0", JOB, settings, horizon=10, jobs=1)
    plain = seconds(lambda _: numpy_job(dim, n_arms, ROUNDS, BATCH), 1)
    warm = seconds(lambda out: hcsa_gym.compare("MaskedLinCB-v0", JOB, settings, BATCH, out, jobs=1))
    cold, one, two = seconds(job(ROUNDS, 1)), seconds(job(10 * ROUNDS, 1), 1), seconds(job(10 * ROUNDS, 2), 1)
    return {
        "plain NumPy, one seed at a time": f"{plain:.1f}",
        "`compare`, one core, start-up apart": f"{warm:.1f} ({plain / warm:.1f}x)",
        "`compare`, one core, start-up included": f"{cold:.1f} ({plain / cold:.1f}x)",
        "ten times the rounds, one core": f"{one:.1f}",
        "ten times the rounds, two cores": f"{two:.1f} ({one / two:.2f}x)",
    }


def whole_job() -> None:
    heading("Seconds for the whole job", SIZES[:2])
    columns = [job_times(*size) for size in SIZES[:2]]
    for name in columns[0]:
        show(name, [column[name] for column in columns])
    tiny = ["compare", "MaskedLinCB-v0", "--agent", "lin_ucb", "--agent", "hcsa_ts", "--set", "horizon=100"]
    print(f"\n`hcsa-gym --help`: {seconds(lambda _: command('--help')):.2f} s. ", end="")
    print(f"A tiny `compare`: {seconds(lambda out: command(*tiny, '--seeds', 2, '--out', out)):.2f} s.")


def main() -> None:
    parts = {
        "peers": beside_peers,
        "job": whole_job,
        "jax": beside_jax,
        "runs": one_seed,
        "agents": every_agent,
        "wide": wide_cases,
        "auto": auto_cases,
        "models": beside_plain_loops,
        "logs": on_logs,
        "decisions": on_decisions,
        "candidates": on_candidates,
        "growth": growth,
        "compiling": first_use,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts, help="run one part")
    only = parser.parse_args().only
    print(f"{platform.machine()}, Python {platform.python_version()}, NumPy {np.__version__}")
    with threadpool_limits(1):
        for name, part in parts.items():
            if only in (None, name):
                part()


if __name__ == "__main__":
    main()
