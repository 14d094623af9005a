"""A whole job beside the JAX loop that a researcher would write: one scan, over seeds and settings."""

import math
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any

import gymnasium as gym
import numpy as np

import hcsa_gym
from agents.common import Floats

PROBLEMS = [("fixed", 2, 3), ("fixed", 5, 9), ("fixed", 10, 20), ("masked", 10, 20)]
ALPHAS, SEEDS, ROUNDS, BLOCK, TRIALS = (0.3, 1.0, 3.0), 20, 10_000, 250, 7


def beside_jax() -> None:
    """Run in a new process, since JAX takes every core that its process may use."""
    subprocess.run([sys.executable, __file__], check=True)


def drawn_blocks(kind: str, dim: int, n_arms: int) -> Iterator[tuple[Floats, Floats, Floats]]:
    """Yield contexts, theta and noise, with the seeds first. NumPy draws them faster than JAX does."""
    rng, half = np.random.Generator(np.random.SFC64(0)), math.ceil(dim / 2)
    envs: Any = gym.make_vec(f"{kind.title()}LinCB-v0", SEEDS, dim=dim, n_arms=n_arms)
    contexts, theta = envs.reset(seed=0)[0], envs.unwrapped.theta  # so that both play the same problems
    for _ in range(ROUNDS // BLOCK):
        if kind == "masked":
            contexts = rng.standard_normal((SEEDS, BLOCK, n_arms, dim))
            contexts += np.linspace(-1, 2, dim)
            lengths = np.sqrt(np.einsum("...i,...i", contexts, contexts))
            contexts *= (rng.random(lengths.shape) / lengths)[..., None]
            contexts[rng.random((SEEDS, BLOCK)) < 0.5, :, half:] = 0
        yield contexts, theta, rng.standard_normal((SEEDS, BLOCK))


def jax_job(kind: str, dim: int, n_arms: int) -> Callable[[], Any]:
    """Return a job that plays LinUCB and gives each run's regret. The first call compiles it."""
    import jax
    import jax.numpy as jnp

    jax.config.update("jax_enable_x64", True)

    def play_block(state: Any, alpha: Any, contexts: Any, theta: Any, noise: Any) -> Any:
        def play_round(state: Any, drawn: Any) -> tuple[Any, None]:
            (inverse, coef, regret), (offered, luck) = state, drawn
            offered = contexts if kind == "fixed" else offered
            gains, means = offered @ inverse, offered @ theta
            squared_widths = (gains * offered).sum(axis=1)
            estimates = offered @ coef
            arm = (estimates + alpha * jnp.sqrt(squared_widths)).argmax()
            gain = gains[arm] / (1 + squared_widths[arm])
            coef += gain * (means[arm] + luck - estimates[arm])
            return (inverse - jnp.outer(gain, gains[arm]), coef, regret + means.max() - means[arm]), None

        return jax.lax.scan(play_round, state, (None if kind == "fixed" else contexts, noise))[0]

    over_settings = jax.vmap(play_block, (0, 0, None, None, None))
    play = jax.jit(jax.vmap(over_settings, (0, None, 0, 0, 0)))

    def job() -> Floats:
        runs = (SEEDS, len(ALPHAS))
        state = np.tile(np.eye(dim), (*runs, 1, 1)), np.zeros((*runs, dim)), np.zeros(runs)
        for block in drawn_blocks(kind, dim, n_arms):
            state = play(state, np.array(ALPHAS), *block)
        return np.asarray(state[2])

    return job


def our_job(kind: str, dim: int, n_arms: int) -> Callable[[], Any]:
    """Return the same job through ``compare``, which also records its curves."""
    env, settings = f"{kind.title()}LinCB-v0", {"dim": dim, "n_arms": n_arms, "horizon": ROUNDS}
    rivals = [f"lin_ucb:alpha={','.join(map(str, ALPHAS))}"]
    return lambda: hcsa_gym.compare(env, rivals, settings, SEEDS, jobs=1)


def timed(job: Callable[[], Any]) -> tuple[float, Any]:
    started = time.perf_counter()
    outcome = job()
    return time.perf_counter() - started, outcome


def main() -> None:
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    print(
        "\n| Microseconds a round | JAX | `compare` | Times JAX's speed | Its compiling, seconds | Regrets |"
    )
    print("|---|---:|---:|---:|---:|---:|")
    for problem in PROBLEMS:
        jobs = jax_job(*problem), our_job(*problem)
        (first, regrets), (_, results) = map(timed, jobs)
        # The two draw other noise, so they agree only under the largest alpha, with which no run stalls.
        their_regret = regrets[:, -1].mean()
        our_regret = results.summary().set_index("params").regret_mean[f"alpha={ALPHAS[-1]:g}"]
        theirs, ours = np.median([[timed(job)[0] for job in jobs] for _ in range(TRIALS)], axis=0)
        cells = [f"{1e6 * seconds / (len(ALPHAS) * SEEDS * ROUNDS):.2f}" for seconds in (theirs, ours)]
        cells += [f"{theirs / ours:.2f}", f"{first - theirs:.1f}", f"{their_regret:.0f} and {our_regret:.0f}"]
        print("| {}, d={}, K={} | ".format(*problem) + " | ".join(cells) + " |", flush=True)


if __name__ == "__main__":
    main()
