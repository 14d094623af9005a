"""What a user's subclass replaces of a built-in class, and whether that can have an effect."""

import inspect
from collections.abc import Iterator, Mapping
from types import CodeType

_OUR_PACKAGES = ("agents", "hcsa_gym")


def is_our_module(name: str) -> bool:
    """Return whether a module belongs to one of this project's two packages."""
    return name.partition(".")[0] in _OUR_PACKAGES


def is_overridden(kind: type, method: str) -> bool:
    """Return whether a class takes a method from a user's code."""
    for base in kind.__mro__:
        if method in vars(base):
            return _is_users_class(base) and callable(getattr(kind, method))
    return False


def is_unpatched(instance: object) -> bool:
    """Return whether an object's class is ours, and no method has been replaced on the class or on it."""
    if _is_users_class(type(instance)):
        return False
    owners = [instance, *(base for base in type(instance).__mro__ if not _is_users_class(base))]
    members = [member for owner in owners for member in vars(owner).values()]
    methods = [one for one in members if callable(one) and not isinstance(one, type | staticmethod)]
    # functools.wraps copies a function's __module__, but not its globals.
    modules = {getattr(method, "__globals__", {}).get("__name__", "") for method in methods}
    return all(is_our_module(module) or module == "contextlib" for module in modules)


def is_read_by_users_code(kind: type, name: str) -> bool:
    """Return whether a user's method, other than the one of that name, reads an attribute of that name."""
    for base in filter(_is_users_class, kind.__mro__):
        for member_name, member in vars(base).items():
            function = inspect.unwrap(getattr(member, "fget", member))
            if member_name != name and inspect.isfunction(function) and name in _names_in(function.__code__):
                return True
    return False


def refuse_bypassed_hooks(kind: type, bypassed: Mapping[str, str]) -> None:
    """Refuse a class that overrides a hook which nothing would call.

    Args:
        kind: The class, which may be a user's.
        bypassed: For each hook that its built-in base never calls, the method that does that work instead.
    """
    for hook, replacement in bypassed.items():
        if not is_overridden(kind, hook):
            continue
        if is_overridden(kind, replacement) or is_read_by_users_code(kind, hook):
            continue
        parent = next(base for base in kind.__mro__ if not _is_users_class(base))
        raise ValueError(
            f"{kind.__name__} defines {hook}, but {parent.__name__} never calls that, so it would have no "
            f"effect. Override {replacement} instead, or remove {hook}."
        )


def _is_users_class(kind: type) -> bool:
    return not is_our_module(kind.__module__)


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)
