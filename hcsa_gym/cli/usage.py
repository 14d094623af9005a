"""A mistake in a command's flags gets better words than Typer's own."""

from typing import Any

from typer.core import TyperGroup

from agents.common import clipped


class Group(TyperGroup):
    """This group keeps a usage error short, whatever it quotes, and says where settings go."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        ctx.meta["words"] = list(args)
        try:
            return super().parse_args(ctx, args)
        except Exception as error:
            _reword(error, ctx.meta["words"])
            raise

    def invoke(self, ctx: Any) -> object:
        try:
            return super().invoke(ctx)
        except Exception as error:
            _reword(error, ctx.meta["words"])
            raise


def _reword(error: Any, words: list[str]) -> None:
    # Typer's releases differ in where its usage errors are defined.
    if not hasattr(error, "format_message") or type(error).__name__ == "NoArgsIsHelpError":
        return
    error.message = clipped(error.message, 300)
    flag = getattr(error, "option_name", "")
    command = getattr(error.ctx, "command", None)
    takes_settings = any("--set" in parameter.opts for parameter in getattr(command, "params", ()))
    if flag.startswith("--") and takes_settings:
        given = [word.partition("=") for word in words]
        index = [word[0] for word in given].index(flag)
        value = given[index][2] or "".join(words[index + 1 : index + 2]) or "VALUE"
        setting = clipped(f"{flag[2:].replace('-', '_')}={value}", 60)
        near = f" Did you mean {error.possibilities[0]}?" if error.possibilities else ""
        error.possibilities = None
        error.message = (
            f"No such option: {clipped(flag)}.{near} A setting of the env is given as --set {setting}, "
            f"and one of an agent as --agent NAME:{setting}."
        )
