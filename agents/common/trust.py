"""Which code of a user's a saved file may run: the meaning of ``trusted=``."""

import sys
import warnings
from collections.abc import Mapping, Sequence

from agents.common.messages import brief, clipped, some
from agents.common.model_syntax import public_name
from agents.common.users_code import import_module, imported_class, without_locals


class Trust:
    """This holds the dotted names that a user trusts. With None, any imported code runs, after a warning."""

    def __init__(self, trusted: object) -> None:
        self._warns = trusted is None
        entries = trusted if isinstance(trusted, list | tuple | set | frozenset) else [trusted]
        self._names = set() if trusted is None else set(map(_dotted_name, entries))

    def import_if_trusted(self, name: str) -> None:
        """Import the module of a name in a file, if the user has named it too."""
        module = name.rpartition(".")[0]
        if self._has(name) and module and module not in sys.modules and not imported_class(object, name):
            import_module(module)

    def check(self, file: object, outside_names: Sequence[str], doubts: Mapping[str, str]) -> None:
        """Warn or refuse, before any of a file's code has run.

        Args:
            file: What to call the file.
            outside_names: The classes and functions in it that are not known to be safe.
            doubts: For each class that it gives an argument which is not known to be safe, that argument.
        """
        untrusted = [name for name in outside_names if not self._has(name)]
        needed = _as_arguments([*outside_names, *doubts])
        for name, argument in doubts.items():
            if not self._has(name):
                raise ValueError(
                    f"{file} holds a reward model that gives {clipped(name)} {argument}. That is not known "
                    f"to be safe: it may name a path, or run code. Only if you trust the file, give {needed}."
                )
        if untrusted and not self._warns:
            raise ValueError(
                f"{file} would run {some(untrusted)}, which you have not named as trusted. If you trust the "
                f"file, give {needed}."
            )
        if untrusted:
            warnings.warn(
                f"{file} will run {some(untrusted)}, which is not known to be safe. If you trust the file, "
                f"give {needed}.",
                stacklevel=4,
            )

    @staticmethod
    def advice_on_importing(names: Sequence[str]) -> str:
        """Say how to open a file that names some things which are not imported."""
        if any(name.startswith("__main__.") for name in names):
            return (
                "The script that saved the file defined it. Define it again before you load the file, or "
                "move it into a module and save the file again."
            )
        return f"Import it before you load the file or, if you trust the file, give {_as_arguments(names)}."

    def _has(self, name: str) -> bool:
        return without_locals(name) in self._names


def warn_of_doubts(outside_names: Sequence[str], doubts: Mapping[str, str]) -> None:
    """Say, when a file is saved, that it will open only for a user who trusts it."""
    if doubts:
        name, argument = next(iter(doubts.items()))
        warnings.warn(
            f"The reward model gives {clipped(name)} {argument}, which is not known to be safe. So its file "
            f"will open only with {_as_arguments([*outside_names, *doubts])}.",
            stacklevel=4,
        )


def _as_arguments(names: Sequence[str]) -> str:
    shown = [clipped(without_locals(name)) for name in dict.fromkeys(names)][:8]
    return f"trusted={shown!r} (on the command line, {' '.join(f'--trust {name}' for name in shown)})"


def _dotted_name(entry: object) -> str:
    if isinstance(entry, str) and "." in entry.strip("."):
        return without_locals(entry)
    if callable(entry) and hasattr(entry, "__qualname__"):
        return public_name(entry)
    raise ValueError(
        f"trusted takes classes and functions, each with its module, as in 'my_models.Smoother'; "
        f"got {brief(entry)}."
    )
