"""Declared settings: a default, a line of help and a range, checked in one place."""

import dataclasses
import inspect
import math
import numbers
import operator
import warnings
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from agents.common.hooks import is_read_by_users_code, refuse_bypassed_hooks
from agents.common.messages import brief, unknown

# Products of a few numbers this large still fit a float64.
LARGEST = 1e50
_COMPARISONS = {"at least": operator.ge, "above": operator.gt, "at most": operator.le, "below": operator.lt}


@dataclasses.dataclass(frozen=True)
class Setting:
    """A setting holds what ``setting`` declares."""

    default: Any
    help: str
    kind: type
    at_least: float | None = None
    above: float | None = None
    at_most: float | None = None
    below: float | None = None
    choices: tuple[object, ...] = ()

    def checked(self, name: str, value: object) -> Any:
        """Return the value as this setting's type, or say what would be accepted."""
        if value is None and self.default is None:
            return None
        if self.kind is object:
            return value
        if self.kind is bool and not isinstance(value, bool | np.bool_):
            raise ValueError(f"{name} must be true or false, got {brief(value)}.")
        if self.kind is str and not isinstance(value, str):
            raise ValueError(f"{name} must be text, got {brief(value)}.")
        if self.kind in (int, float):
            self._check_number(name, value)
        if self.choices and value not in self.choices:
            raise ValueError(unknown(f"{name} value", value, self.choices))
        return self.kind(value)

    @property
    def limits(self) -> dict[str, float]:
        """Return the limits that the setting has, by their words."""
        given = {"at least": self.at_least, "above": self.above, "at most": self.at_most, "below": self.below}
        return {words: limit for words, limit in given.items() if limit is not None}

    def _check_number(self, name: str, value: Any) -> None:
        limits = self.limits
        is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
        if is_number and value != 0 and (LARGEST < abs(value) < math.inf or abs(value) < 1 / LARGEST):
            sizes = f"between {1 / LARGEST:g} and {LARGEST:g}"
            raise ValueError(f"{name} must lie {sizes} in size, got {brief(value)}.")
        if isinstance(value, str) and value.startswith("env."):
            raise ValueError(
                f"{name}={brief(value)} works only in compare and on the command line. Give a number."
            )
        if (
            not is_number
            or not math.isfinite(value)
            or (self.kind is int and value != int(value))
            or not all(_COMPARISONS[words](value, limit) for words, limit in limits.items())
        ):
            wanted = "a whole number" if self.kind is int else "a finite number"
            bounds = " and".join(f" {words} {limit:,}" for words, limit in limits.items())
            raise ValueError(f"{name} must be {wanted}{bounds}, got {brief(value)}.")


def setting(default: object, help: str = "", *, kind: type | None = None, **limits: Any) -> Any:
    """Declare a setting in a class body: ``alpha: float = setting(1.0, "what it does", at_least=0)``.

    Args:
        default: Its value unless another is given.
        help: What it does, in a few words.
        kind: Its type. By default that of ``default``.
        **limits: Any of ``at_least``, ``above``, ``at_most``, ``below`` and ``choices``.

    Returns:
        A declaration, which the class turns into a checked keyword argument and an attribute.
    """
    if kind is None:
        kind = type(default) if type(default) in (bool, int, float, str) else object
    return Setting(default, help, kind, **limits)


class Configurable:
    """This turns a class's settings, and its annotated defaults, into checked keyword arguments.

    Users subclass this through agents and problems, so its members avoid everyday names.
    """

    declared_settings: ClassVar[dict[str, Setting]] = {}
    # These become no attributes, and give way to a declared setting, so a subclass is free to use the names.
    optional_settings: ClassVar[dict[str, Setting]] = {}

    unsaved_attributes: ClassVar[tuple[str, ...]] = ("given_settings", "resolved_settings")
    # Each documented hook that the class never calls, with the method that does that work instead.
    bypassed_hooks: ClassVar[dict[str, str]] = {}

    def __init_subclass__(cls) -> None:
        inherited: dict[str, Setting] = {}
        for base in reversed(cls.__bases__):
            inherited |= getattr(base, "declared_settings", {})
        annotations = inspect.get_annotations(cls)
        added = {}
        for name, value in vars(cls).items():
            annotation = annotations.get(name)
            if isinstance(value, Setting):
                added[name] = value
            elif name in inherited and not isinstance(value, property):
                added[name] = dataclasses.replace(inherited[name], default=value)
            elif annotation and not name.startswith("_") and "ClassVar" not in str(annotation):
                added[name] = setting(value, kind=float if annotation in (float, "float") else None)
        for name, declared in added.items():
            setattr(cls, name, declared.default)
        cls.declared_settings = added | {key: entry for key, entry in inherited.items() if key not in added}

    def apply_settings(self, owner: str, given: Mapping[str, object]) -> None:
        """Check the given settings, and set every declared one as an attribute."""
        self.given_settings = {name for name, value in given.items() if value is not None}
        self.resolved_settings = self.resolve_settings(owner, given)
        for name in self.declared_settings:
            setattr(self, name, self.resolved_settings[name])

    @classmethod
    def resolve_settings(cls, owner: str, given: Mapping[str, object]) -> dict[str, Any]:
        """Check the given settings and fill in the defaults, but for those of optional ones."""
        refuse_bypassed_hooks(cls, cls.bypassed_hooks)
        declared = cls.declared_settings
        optional = {key: one for key, one in cls.optional_settings.items() if key not in declared}
        known = cls.declared_settings | optional
        if undeclared := [name for name in given if name not in known]:
            name = undeclared[0]
            value = getattr(cls, name, ...)
            if value is None or isinstance(value, int | float | str | tuple | list):
                raise ValueError(
                    f"{owner}.{name} is a plain attribute, not a setting. Declare it in the class as: "
                    f"{name} = agents.setting({brief(value)})"
                )
            raise ValueError(unknown(f"{owner} setting", name, known))
        wanted = {key: given.get(key, one.default) for key, one in known.items()}
        values = {key: known[key].checked(f"{owner}: {key}", value) for key, value in wanted.items()}
        unused = [name for name in optional if values[name] == known[name].default]
        return {name: value for name, value in values.items() if name not in unused}

    @classmethod
    def warn_of_idle_settings(cls, owner: str, settings: Mapping[str, Any], idle: Mapping[str, str]) -> None:
        """Warn of each idle setting that is not at its default, since a grid over it reads as robustness.

        Args:
            owner: What to call the class.
            settings: The resolved ones.
            idle: Those that can have no effect beside the others, each with what it would need.
        """
        for name, need in idle.items():
            default = (cls.optional_settings | cls.declared_settings)[name].default
            if settings.get(name, default) != default and not is_read_by_users_code(cls, name):
                warnings.warn(
                    f"{owner}: {name}= does nothing here, since it needs {need}. Change that, or leave "
                    f"{name}= out.",
                    stacklevel=1,
                )


def whole_number(name: str, value: object, at_least: int = 1, at_most: int | None = None) -> int:
    """Return the value as an int, or an error that gives the range."""
    return Setting(0, "", int, at_least=at_least, at_most=at_most).checked(name, value)
