"""An instance is written as an experiment file, which repeats what the search measured on it."""

import contextlib
import json
from collections.abc import Mapping

from hcsa_gym.choices.agent_choice import AgentChoice, choose_agents
from hcsa_gym.choices.syntax import agent_text
from hcsa_gym.study.report.markup import printable
from hcsa_gym.study.search.case import LOWER_BOUND
from hcsa_gym.study.search.instance import Instance


def experiment_text(agent: AgentChoice, instance: Instance, seeds: list[int], has_failed: bool) -> str:
    """Return the file for an agent on an instance. The seeds follow each other."""
    env_id, settings = instance.env()
    title = f"The worst instance found for {agent.label}: {LOWER_BOUND}"
    if has_failed:
        title = f"An instance on which {agent.label} fails"
    sections = [
        _lines({"title": title, "seeds": len(seeds), "first_seed": seeds[0], "checkpoints": 100}),
        "[[env]]\n" + _lines({"label": "worst instance", "id": env_id}),
        "[env.set]\n" + _lines(settings),
    ]
    if name := _importable_name(agent):
        label = {"label": agent.name} if agent.is_labelled else {}
        sections.append("[[agent]]\n" + _lines(label | {"name": name}))
    else:
        sections.append("# This agent has no name to import. Give it with --agent, or agents= in run_file.\n")
    return "\n".join(sections)


def _lines(table: Mapping[str, object]) -> str:
    """Write keys and values. JSON's are TOML's too, once a text has no control codes."""
    values = [printable(value) if isinstance(value, str) else value for value in table.values()]
    texts = [json.dumps(value, ensure_ascii=False) for value in values]
    return "".join(f"{key} = {text}\n" for key, text in zip(table, texts, strict=True))


def _importable_name(agent: AgentChoice) -> str | None:
    """Return a text that gives this very agent in another process, if there is one."""
    module, name = (getattr(agent.target, key, "") for key in ("__module__", "__qualname__"))
    for candidate in [agent.algorithm] + ([] if module == "__main__" else [f"{module}.{name}"]):
        text = agent_text(candidate, agent.settings)
        with contextlib.suppress(ValueError):
            if [choice.key for choice in choose_agents(text)] == [agent.key]:
                return text
    return None
