"""The speed benchmark: a round beside other libraries, the whole compare job, and every agent.

Run it on an idle machine with `make benchmark`. docs/speed.md has the method and the figures.
"""

import argparse
import functools
import platform
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from benchmark_peers import PEERS, Floats, NumPyHCSA, NumPyRidge, Step, numpy_job
from threadpoolctl import threadpool_limits

import agents
import hcsa_gym

SIZES = [(10, 20), (30, 30), (100, 1000)]
LEADERS = ("lin_ucb", "lin_ts", "hcsa_ts")
JOB = ["lin_ucb:alpha=0.01,0.1,1", "lin_ts:scale=0.01,0.1,1", "hcsa_ts:gamma=0.1,0.5,0.9"]
BATCH, ROUNDS, REPEATS = 20, 10_000, 3
SECONDS_A_TRIAL = 0.4


@functools.cache
def draw(dim: int, n_arms: int) -> tuple[Floats, Floats]:
    """Masked contexts and every arm's reward, with the axes (rounds, seeds). Trials cycle through them."""
    envs = gym.make_vec("MaskedLinCB-v0", BATCH, dim=dim, n_arms=n_arms)
    contexts, rounds = [envs.reset(seed=0)[0]], max(8, min(256, 2**17 // (dim * n_arms)))
    contexts += [envs.step(np.zeros(BATCH, int))[0] for _ in range(rounds - 1)]
    means = np.array(contexts) @ envs.unwrapped.theta[0]  # type: ignore[attr-defined]
    return np.array(contexts), means + np.random.default_rng(0).standard_normal(means.shape)


def microseconds(build: Callable[[], Step], rounds: int) -> float:
    """The median over trials, each with a fresh learner and after a few rounds of warm-up."""
    trials = []
    for _ in range(REPEATS):
        step = build()
        for t in range(4):
            step(t)
        played, started = 0, time.perf_counter()
        while (elapsed := time.perf_counter() - started) < SECONDS_A_TRIAL:
            for t in range(rounds):
                step(t)
            played += rounds
        trials.append(1e6 * elapsed / played)
    return float(np.median(trials))


def stepper(agent: Any, contexts: Floats, rewards: Floats) -> Step:
    offers, payoffs = list(contexts), rewards.tolist()

    def step(t: int) -> int:
        arm: int = agent.act(offers[t])
        agent.update(offers[t], arm, payoffs[t][arm])
        return arm

    return step


def alone(build: Callable[[Floats, Floats], Step], size: tuple[int, int]) -> float:
    contexts, rewards = (np.ascontiguousarray(array[:, 0]) for array in draw(*size))
    return microseconds(lambda: build(contexts, rewards), len(contexts))


def one_learner(make: Callable[[int], Any], size: tuple[int, int]) -> float:
    return alone(lambda contexts, rewards: stepper(make(size[0]), contexts, rewards), size)


def ours_alone(name: str, size: tuple[int, int]) -> float:
    return one_learner(lambda dim: agents.make(name, dim=dim, seed=0), size)


def ours_in_a_batch(name: str, size: tuple[int, int]) -> float:
    (contexts, rewards), learners = draw(*size), np.arange(BATCH)

    def build() -> Step:
        agent = agents.make(name, dim=size[0], seed=range(BATCH))

        def step(t: int) -> int:
            arms = agent.act(contexts[t])
            agent.update(contexts[t], arms, rewards[t][learners, arms])
            return 0

        return step

    return microseconds(build, len(contexts)) / BATCH


def show(name: str, cells: list[str]) -> None:
    print(f"| {name} | {' | '.join(cells)} |", flush=True)


def heading(title: str, columns: list[str]) -> None:
    print()
    show(title, columns)
    show("---", ["---:"] * len(columns))


def short(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.1f}" if value >= 3 else f"{value:.2f}"


def beside_peers() -> None:
    heading("Microseconds a round (times the fastest peer's speed)", [f"d={d}, K={k:,}" for d, k in SIZES])
    peers = []
    for name, build in PEERS.items():
        peers.append([alone(build, size) for size in SIZES])
        show(name, [short(value) for value in peers[-1]])
    plain: dict[str, Callable[[int], Any]] = {
        "LinUCB": lambda dim: NumPyRidge(dim, alpha=1),
        "LinTS": lambda dim: NumPyRidge(dim, scale=1),
        "HCSA+TS": NumPyHCSA,
    }
    for name, make in plain.items():
        show(f"plain NumPy {name}", [short(one_learner(make, size)) for size in SIZES])
    for words, measure in (
        ("one learner", ours_alone),
        (f"per learner in a batch of {BATCH}", ours_in_a_batch),
    ):
        for name in LEADERS:
            times = [measure(name, size) for size in SIZES]
            pairs = zip(times, np.min(peers, axis=0), strict=True)
            show(f"`{name}`, {words}", [f"{short(own)} ({peer / own:.0f}x)" for own, peer in pairs])


def every_agent() -> None:
    heading(
        f"Microseconds a round: alone / per learner in a batch of {BATCH}",
        [f"d={d}, K={k:,}" for d, k in SIZES],
    )
    for name in agents.names():
        if name == "hcsa_ts_literal":  # its time grows with the round, and a batch is only a loop
            show(f"`{name}`, first rounds", [short(ours_alone(name, size)) for size in SIZES])
        else:
            show(
                f"`{name}`",
                [f"{short(ours_alone(name, s))} / {short(ours_in_a_batch(name, s))}" for s in SIZES],
            )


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
    heading("Seconds for the whole job", [f"d={d}, K={k}" for d, k in SIZES[:2]])
    columns = [job_times(*size) for size in SIZES[:2]]
    for name in columns[0]:
        show(name, [column[name] for column in columns])
    tiny = ["compare", "MaskedLinCB-v0", "--agent", "lin_ucb", "--agent", "hcsa_ts", "--set", "horizon=100"]
    print(f"\n`hcsa-gym --help`: {seconds(lambda _: command('--help')):.2f} s. ", end="")
    print(f"A tiny `compare`: {seconds(lambda out: command(*tiny, '--seeds', 2, '--out', out)):.2f} s.")


def main() -> None:
    parts = {"peers": beside_peers, "job": whole_job, "agents": every_agent}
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
