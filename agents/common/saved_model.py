"""The text of a reward model in a saved file, which anyone may have written.

It is examined whole before any part is built. docs/reference/saved-files.md says what it may hold.
"""

import ast
import importlib
import inspect
import re
import sys
from typing import Any

import numpy as np

from agents.common.boosters import BOOSTERS, booster_of
from agents.common.extras import require_extra
from agents.common.messages import brief, clipped
from agents.common.model_syntax import (
    PLAIN_PARTS,
    built_model,
    imported_part,
    is_among,
    model_text,
    parsed,
    short_text,
)
from agents.common.registry import MODELS, name_of
from agents.common.safe_parameters import BOOSTER_PARAMETERS, NAME_PARAMETERS, WORD_PARAMETERS
from agents.common.trust import Trust

_WORD = re.compile(r"[\w+-]+(:[\w=.;,-]+)?")  # such as rbf, or Quantile:alpha=0.9
_SKIPPED_STEPS = ("passthrough", "drop")
_LITERAL_MAKERS = (float, range, slice, np.array)
_SAFE_FUNCTIONS = ("sklearn.feature_selection.", "sklearn.metrics.")


class SavedModel:
    """A model's text, and what it would run. Nothing is built or called until ``build``.

    Attributes:
        outside_names: The classes and functions in it that are not known to be safe, such as a user's.
        doubts: For each class that is given an argument which is not known to be safe, that argument.
    """

    def __init__(self, text: str, trust: Trust) -> None:
        self._tree, self._trust = parsed(text), trust
        self._parts: dict[str, Any] = {}
        self.outside_names: list[str] = []
        self.doubts: dict[str, str] = {}
        if not isinstance(self._tree, ast.Call | ast.Name | ast.Attribute):
            raise ValueError(f"{brief(text)} is no reward model.")
        self._find_parts(self._tree)
        classes = [part for part in self._parts.values() if isinstance(part, type)]
        if any(map(_is_make_pipeline, self._parts.values())):
            classes.append(sys.modules["sklearn.pipeline"].Pipeline)
        self._has_a_booster = any(map(booster_of, classes))
        self._sklearns_parameters = {
            name for kind in classes if _library_of(kind) == "sklearn" for name in _parameters_of(kind)
        }
        self._examine(self._tree, owner="", parameter="")

    def build(self) -> Any:
        """Call the constructors."""
        return built_model(self._tree, self._parts.__getitem__)

    def _find_parts(self, node: ast.AST) -> None:
        if not isinstance(node, ast.Name | ast.Attribute):
            for child in ast.iter_child_nodes(node):
                self._find_parts(child)
            return
        name = ast.unparse(node)
        _import_known_library(name)
        self._trust.import_if_trusted(name)
        part = self._parts[name] = imported_part(name)
        if part is None:
            raise ValueError(f"{clipped(name)} is unknown. {Trust.advice_on_importing(name)}")
        if not _is_known_to_be_safe(part) and name not in self.outside_names:
            self.outside_names.append(name)

    def _examine(self, node: ast.expr, owner: str, parameter: str) -> None:
        """Look at a value that goes to a parameter of the class ``owner``."""
        match node:
            case ast.Call():
                self._examine_call(node, owner, parameter)
            case ast.List(items) | ast.Tuple(items):
                for item in items:
                    self._examine(item, owner, parameter)
            case ast.Dict(keys, values):
                for key, value in zip(keys, values, strict=True):
                    self._examine_entry(key, value, owner, parameter)
            case ast.Constant(str() | bytes() as text):
                if not self._may_hold(owner, parameter, text):
                    self.doubts.setdefault(owner, f"the text {brief(text)} as {clipped(parameter)}")

    def _examine_call(self, call: ast.Call, owner: str, parameter: str) -> None:
        name = ast.unparse(call.func)
        maker: Any = self._parts.get(name)
        has_a_type = maker is np.array and len(call.args) > 1  # which could turn a number into text
        if is_among(maker, _LITERAL_MAKERS) and not call.keywords and not has_a_type:
            for argument in call.args:
                if not (maker is float and isinstance(argument, ast.Constant)):  # such as float("inf")
                    self._examine(argument, owner, parameter)
            return
        is_a_class = isinstance(maker, type) and not is_among(maker, PLAIN_PARTS)
        if not is_a_class and not _is_make_pipeline(maker):
            raise ValueError(
                f"{brief(ast.unparse(call))} cannot be part of a saved reward model, whose text may call "
                "only constructors."
            )
        positions = _parameters_of(maker) if is_a_class else ["steps"] * len(call.args)
        positions += ["an argument"] * len(call.args)
        arguments = [
            *zip(positions, call.args, strict=False),
            *((str(k.arg), k.value) for k in call.keywords),
        ]
        for own_parameter, value in arguments:
            if is_a_class and booster_of(maker) and own_parameter not in BOOSTER_PARAMETERS:
                self.doubts.setdefault(name, f"the parameter {clipped(own_parameter)}")
            self._examine(value, name, own_parameter)

    def _examine_entry(self, key: ast.expr | None, value: ast.expr, owner: str, parameter: str) -> None:
        """A search sets the parameter that a key names, on any part inside it."""
        if not isinstance(key, ast.Constant) or isinstance(key.value, bytes):
            raise ValueError("A saved reward model's dicts must have plain keys.")
        if not isinstance(key.value, str):
            self._examine(value, owner, parameter)
            return
        named = key.value.rpartition("__")[2]
        if not self._may_be_a_key(owner, key.value, named):
            self.doubts.setdefault(owner, f"the key {brief(key.value)}")
        self._examine(value, owner, parameter if parameter == "scoring" else f"the key {named}")

    def _may_be_a_key(self, owner: str, key: str, named: str) -> bool:
        if self._has_a_booster:
            return key.isidentifier() and named in BOOSTER_PARAMETERS | self._sklearns_parameters
        return key.isidentifier() or _library_of(self._parts[owner]) == "sklearn"

    def _may_hold(self, owner: str, parameter: str, text: str | bytes) -> bool:
        maker, named = self._parts[owner], parameter.removeprefix("the key ")
        is_sklearns = _library_of(maker) == "sklearn"
        if isinstance(text, bytes):
            return False
        if is_sklearns and parameter in NAME_PARAMETERS:
            return True
        if is_sklearns and named != parameter and text in _SKIPPED_STEPS and not self.outside_names:
            return named not in self._sklearns_parameters or named in WORD_PARAMETERS
        declared = getattr(maker, "declared_settings", {}).get(parameter)
        if declared is not None and text in declared.choices:
            return True
        return named in WORD_PARAMETERS and _WORD.fullmatch(text) is not None


def loadable_text(model: Any) -> str:
    """Return a model's text, if a saved file that holds that can be opened."""
    text = model_text(model)
    try:
        SavedModel(text, Trust(None)).build()
    except ValueError as error:
        raise ValueError(
            f"Cannot save the reward model {short_text(text)}: a file holds only the names and the "
            "arguments of its parts. Use no lambda or frozen part, and set nothing after a part is built, "
            "not even by set_output. A class must keep each argument unchanged, in an attribute of that "
            "name."
        ) from error
    return text


def _import_known_library(name: str) -> None:
    """Import only installed packages, and of scikit-learn only the public ones, such as sklearn.svm."""
    library, _, inner = name.partition(".")
    package = inner.partition(".")[0]
    if library == "sklearn":
        require_extra("data", clipped(name), library)
        if package in importlib.import_module(library).__all__ and "." in inner:
            importlib.import_module(f"sklearn.{package}")
    elif library in BOOSTERS and library not in sys.modules:
        try:
            importlib.import_module(library)
        except ImportError as error:
            raise ValueError(
                f"{clipped(name)} needs {library}. Install it with: pip install {library}"
            ) from error
    elif (library, package) == ("scipy", "special"):
        importlib.import_module("scipy.special")


def _is_known_to_be_safe(part: Any) -> bool:
    if is_among(part, PLAIN_PARTS) or _is_make_pipeline(part):
        return True
    if isinstance(part, np.ufunc):
        libraries = (sys.modules.get(name) for name in ("numpy", "scipy.special"))
        return any(getattr(library, part.__name__, None) is part for library in libraries)
    if not isinstance(part, type):
        return str(part.__module__).startswith(_SAFE_FUNCTIONS)
    library = _library_of(part)
    if library == "sklearn":
        return hasattr(part, "get_params") or hasattr(part, "get_n_splits")  # a kernel has the first
    return library == "numpy" or library in BOOSTERS or name_of(part) in MODELS


def _is_make_pipeline(part: Any) -> bool:
    return part is getattr(sys.modules.get("sklearn.pipeline"), "make_pipeline", ...)


def _library_of(part: Any) -> str:
    return str(part.__module__).partition(".")[0]


def _parameters_of(kind: type) -> list[str]:
    """Return the names of a constructor's parameters, in their order."""
    try:
        return list(inspect.signature(kind).parameters)
    except ValueError:  # NumPy's number types have no signature
        return []
