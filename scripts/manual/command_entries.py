"""An entry for each command, from the program's own help."""

from typing import Any

import typer.main
from entries import escaped, listed, markdown_table

from hcsa_gym.cli import app


def command_overview(has_links: bool) -> str:
    rows = [(listed(name, has_links), command.help) for name, command in _commands().items()]
    return markdown_table(["Command", "What it does"], rows)


def command_entries() -> str:
    parts = []
    for name, command in _commands().items():
        arguments = [_spelling(one) for one in command.params if one.param_type_name == "argument"]
        usage = " ".join(["hcsa-gym", name, *arguments, "[FLAGS]"])
        rows = [(f"`{_spelling(one)}`", escaped(one.help) + _default(one)) for one in command.params]
        parts += [f"## {name}", command.help, f"`{usage}`", markdown_table(["Argument", "Meaning"], rows)]
    return "\n\n".join(parts)


def _commands() -> dict[str, Any]:
    group: Any = typer.main.get_command(app)
    return dict(group.commands)


def _spelling(parameter: Any) -> str:
    if parameter.param_type_name == "argument":
        name = parameter.name.upper()
        return name if parameter.required else f"[{name}]"
    flags = " / ".join(parameter.opts + parameter.secondary_opts)
    return flags if parameter.is_flag else f"{flags} {parameter.metavar or 'VALUE'}"


def _default(parameter: Any) -> str:
    if parameter.required:
        return " Required."
    if parameter.default is None or isinstance(parameter.default, bool):
        return ""
    return f" By default `{parameter.default}`."
