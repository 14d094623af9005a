"""What a report prints so that a study from Python can be repeated."""

from collections.abc import Sequence
from typing import Any

from hcsa_gym.choices.env_choice import verbatim_settings
from hcsa_gym.choices.syntax import as_text, plain
from hcsa_gym.shell import shell_command
from hcsa_gym.study.experiment.env_list import EnvGrid
from hcsa_gym.study.experiment.plan import Experiment


def compare_command(
    experiment: Experiment, grids: Sequence[EnvGrid], agents: Any, out: Any, add: bool
) -> str | None:
    """The shell command with the same effect, unless objects were passed or flags cannot say it."""
    first, seeds = experiment.seeds[0], experiment.seeds
    if not isinstance(agents, list | tuple) or not all(isinstance(agent, str) for agent in agents):
        return None
    if not all(isinstance(env_grid.env, str) and not env_grid.label for env_grid in grids):
        return None
    texts = [{key: list(map(as_text, values)) for key, values in one.grid.items()} for one in grids]
    is_split = any(len(texts[0].get(key, "")) > 1 for key in verbatim_settings(grids[0].env))
    if any(text != texts[0] for text in texts) or "<" in str(texts[0]) or is_split:
        return None
    if seeds != list(range(first, first + len(seeds))):
        return None
    words = ["hcsa-gym", "compare", *(env_grid.env for env_grid in grids)]
    words += [word for key, values in texts[0].items() for word in ("--set", f"{key}={','.join(values)}")]
    words += [word for agent in agents for word in ("--agent", agent)]
    counts = {"--seeds": len(seeds), "--first-seed": first, "--tune-seeds": len(experiment.tuning_seeds)}
    words += [word for flag, count in counts.items() if count for word in (flag, str(count))]
    words += [flag for flag, is_on in (("--maths", experiment.maths), ("--add", add)) if is_on]
    return shell_command([*words, "--out", out])


def call_text(function: str, *arguments: Any, **keywords: Any) -> str:
    """An outline of a call, without the keywords that say nothing."""
    shown = [repr(plain(argument)) for argument in arguments]
    shown += [f"{key}={plain(value)!r}" for key, value in keywords.items() if plain(value)]
    return f"hcsa_gym.{function}({', '.join(shown)})"
