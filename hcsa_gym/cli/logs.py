"""What ``hcsa-gym log`` does, and what the commands on files share."""

import contextlib
from pathlib import Path
from typing import Any

from agents.common import require_writable, whole_number
from hcsa_gym.choices.agent_choice import choose_agents
from hcsa_gym.choices.env_choice import choose_env, verbatim_settings
from hcsa_gym.choices.syntax import combinations, parse_settings
from hcsa_gym.loop.playing import run
from hcsa_gym.shell import shell_command


def write_log(
    env_id: str, agent: str, assignments: list[str], seed: int, out: Path, overwrite: bool, form: str | None
) -> None:
    """Play one seed, and say how to go on."""
    choices, seed = choose_agents(agent), whole_number("seed", seed, at_least=0)
    if len(choices) > 1 or choices[0].kind == "trainer":
        raise ValueError("A log is written by one agent with act, update and probabilities, at one setting.")
    refuse_replacing(out, {}, overwrite)
    chosen = choose_env(env_id, one_of_each(assignments, verbatim_settings(env_id)))
    with contextlib.closing(chosen.single()) as env:
        learner = choices[0].target(env, seed=seed, **choices[0].on(chosen).arguments)
        trace = run(env, learner, seed, horizon=chosen.horizon, log=out, log_form=form)
    with out.open(encoding="utf-8") as file:
        names = file.readline().strip().split(",")
    has_candidates = names[-3].removeprefix("logged_") == "chosen"
    roles = [*(["--round", "--chosen"] if has_candidates else ["--action"]), "--reward", "--propensity"]
    pairs = zip(roles, names[-len(roles) :], strict=True)
    flags = [word for pair in pairs for word in pair]
    print(f"Wrote {trace.rounds[-1]:,} rounds to {out}. To see how it reads:")
    print(shell_command(["hcsa-gym", "inspect", out, *flags]))


def one_of_each(assignments: list[str], verbatim: tuple[str, ...]) -> dict[str, Any]:
    """Return the settings of ``--set``, for a command in which a grid makes no sense."""
    first, *others = combinations(parse_settings(assignments, verbatim))
    if others:
        raise ValueError("This command takes one value for each setting. Write a list as key=[a,b].")
    return first


def refuse_replacing(out: Path, inputs: dict[str, Path], overwrite: bool = True) -> None:
    """Refuse a file that cannot be written, any input, and any other file unless that was asked for."""
    require_writable(out)
    for what, path in inputs.items():
        if out.exists() and path.exists() and out.samefile(path):
            raise ValueError(f"--out would replace {what} {path}. Choose another name.")
    if out.exists() and not overwrite:
        raise ValueError(f"{out} exists. Choose another name, or add --overwrite.")
