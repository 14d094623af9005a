"""Optional dependencies."""

import importlib.util


class MissingExtraError(ImportError):
    """An optional dependency is not installed."""


def require_extra(extra: str, purpose: str, *modules: str) -> None:
    """Say which extra to install, unless all the modules can be imported."""
    for module in modules:
        try:
            found = importlib.util.find_spec(module) is not None
        except ImportError:
            found = False
        if not found:
            raise MissingExtraError(
                f"{purpose} needs {module}. Install it with: pip install 'hcsa-gym[{extra}]' "
                f"(in a clone: pip install '.[{extra}]')"
            )
