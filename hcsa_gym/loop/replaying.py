"""One counted round on a log: the agent is offered rows until it picks the arm that was shown."""

from typing import Any

import numpy as np

from hcsa_gym.envs.episodes import ServesProblem
from hcsa_gym.loop.guard import Guard


def is_a_replay(env: Any, first_info: dict[str, Any], horizon: int) -> bool:
    """Refuses the ways to play a log that would give a wrong answer."""
    if "replayable_rows" not in first_info:
        return False
    inner = env.unwrapped
    if not isinstance(inner, ServesProblem) and env.num_envs > 1:
        raise ValueError(
            "Runs on a log must count their rounds together, which only its own vector env does. "
            "Use gym.make_vec with no vectorization_mode."
        )
    most = inner.horizon if isinstance(inner, ServesProblem) else inner.call("horizon")[0]
    if horizon > most:
        raise ValueError(
            f"This replay has {most:,} counted rounds, and rows that came again would flatter an agent. "
            f"Lower horizon={horizon}, or leave it out."
        )
    return True


def until_counted(env: Any, guard: Guard, contexts: Any) -> tuple[Any, Any, Any]:
    """The contexts that counted, their arm, and what the last step returned.

    Every try draws the same random numbers. That biases nothing, since any rule matches a thinned row with
    the same chance, and it keeps a learner's stream from depending on how long it waits for its batch.
    """
    mark = guard.mark()
    while True:
        outcome = env.step(guard.act(contexts, None))
        info = outcome[4]
        if "ran_out" in info:
            raise guard.failure_of_run(
                "the log ran out of rows, so this agent picks arms that were shown less often than the "
                "propensities say. Check those, or lower horizon=.",
                int(np.argmax(info["ran_out"])),
            )
        if info["counted"].flat[0]:
            arm = info["logged_arm"]
            return contexts, arm if np.ndim(arm) else int(arm), outcome
        guard.take_back(mark, info["matched"])
        contexts = outcome[0]
