"""The text of a reward model in a saved file, which anyone may have written.

It is examined whole before any part is built. docs/reference/saved-files.md says what it may hold.
"""

import ast
import importlib
import inspect
import re
import sys
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from agents.common import brief, clipped, model_text, name_of, require_extra, short_text, some
from agents.common import safe_parameters as safe
from agents.common.boosters import BOOSTERS, booster_of
from agents.common.model_syntax import PLAIN_PARTS, built_model, imported_part, is_among, parsed
from agents.common.registry import MODELS
from agents.common.trust import Trust

_WORD = re.compile(r"[\w+-]+(:[\w=.;,-]+)?")  # such as rbf, or Quantile:alpha=0.9
# Also 1.25*mean or (1, 0). LightGBM would read a word after a space as another parameter.
_LIBRARYS_WORD = re.compile(r"[\w*@:=.;,+-]+|[\d ()\[\],:+-]+")
_KEY = re.compile(r"[\w-]+")
_SKIPPED_STEPS = ("passthrough", "drop")
_LITERAL_MAKERS = (float, range, slice, np.array)
_SAFE_FUNCTIONS = ("sklearn.feature_selection.", "sklearn.metrics.")


class _Place(NamedTuple):
    """A place says where a value goes."""

    owner: str  # the class that is given it
    parameter: str  # of that class or, under a key, of some part inside it
    key: str = ""
    is_on_a_pipeline: bool = False  # whether the owner's estimator is one
    is_converted: bool = False  # as by numpy.array

    def __str__(self) -> str:
        return f"the key {brief(self.key)}" if self.key else clipped(self.parameter)


class SavedModel:
    """This holds a model's text, and what it would run. Nothing is built or called until ``build``.

    Attributes:
        outside_names: The classes and functions in it that are not known to be safe, such as a user's.
        doubts: For each class that is given an argument which is not known to be safe, that argument.
    """

    def __init__(self, text: str, trust: Trust) -> None:
        self.text = text
        self._tree = parsed(text)
        self._trust = trust
        self._parts: dict[str, object] = {}
        self.outside_names: list[str] = []
        self.doubts: dict[str, str] = {}
        if not isinstance(self._tree, ast.Call | ast.Name | ast.Attribute):
            raise ValueError(f"{brief(text)} is no reward model.")
        self._find_parts(self._tree)
        if unknown := [name for name, part in self._parts.items() if part is None]:
            verb = "are" if unknown[1:] else "is"
            raise ValueError(f"{some(unknown)} {verb} unknown. {Trust.advice_on_importing(unknown)}")
        classes = [part for part in self._parts.values() if isinstance(part, type)]
        if any(map(_is_make_pipeline, self._parts.values())):
            classes.append(_in_pipelines_module("Pipeline"))
        self._has_a_booster = any(map(booster_of, classes))
        of_sklearn = [kind for kind in classes if _library_of(kind) == "sklearn"]
        self._sklearns_parameters = {name for kind in of_sklearn for name in _parameters_of(kind)}
        if isinstance(self._tree, ast.Call):
            self._examine_call(self._tree)

    def build(self) -> object:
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
        if (part is None or not _is_known_to_be_safe(part)) and name not in self.outside_names:
            self.outside_names.append(name)

    def _examine(self, node: ast.expr, place: _Place) -> None:
        """Look at a value, and at all that it holds."""
        match node:
            case _ if place.parameter == "allow_writing_files" and ast.unparse(node) != "False":
                self._doubt(place, "leave to write files")
            case ast.Call(ast.Name("float"), [ast.Constant()], []):  # such as float("inf")
                pass
            case ast.Call() if self._makes_a_literal(node):
                for argument in node.args:
                    self._examine(argument, place._replace(is_converted=True))
            case ast.Call():
                self._examine_call(node)
                if not self._may_hold_a_part(place):
                    self._doubt(place, f"{short_text(ast.unparse(node.func))} as {place}")
            case ast.Name() | ast.Attribute() if ast.unparse(node) in self.outside_names:
                if place.is_converted or place.owner in self.outside_names:  # which might call it at once
                    self._doubt(place, f"{clipped(ast.unparse(node))} as {place}")
            case ast.List(items) | ast.Tuple(items):
                for item in items:
                    self._examine(item, place)
            case ast.Dict(keys, values):
                for key, value in zip(keys, values, strict=True):
                    self._examine(value, self._place_under(key, place))
            case ast.Constant(str() | bytes() as text):
                if isinstance(text, bytes) or not self._may_hold_text(place, text):
                    self._doubt(place, f"the text {brief(text)} as {place}")

    def _makes_a_literal(self, call: ast.Call) -> bool:
        maker = self._parts.get(ast.unparse(call.func))
        has_a_type = maker is np.array and len(call.args) > 1  # which could turn a number into text
        return is_among(maker, _LITERAL_MAKERS) and not call.keywords and not has_a_type

    def _examine_call(self, call: ast.Call) -> None:
        name = ast.unparse(call.func)
        maker: Any = self._parts.get(name)
        is_a_class = isinstance(maker, type) and not is_among(maker, PLAIN_PARTS)
        if not (is_a_class and _library_of(maker) != "numpy") and not _is_make_pipeline(maker):
            raise ValueError(
                f"{brief(ast.unparse(call))} cannot be part of a saved reward model, whose text may call "
                "only constructors."
            )
        declared = _parameters_of(maker) if is_a_class else ["steps"] * len(call.args)
        positions = declared + ["an argument"] * len(call.args)
        keywords = [(str(keyword.arg), keyword.value) for keyword in call.keywords]
        arguments = [*zip(positions, call.args, strict=False), *keywords]
        is_on_a_pipeline = self._is_a_pipeline(dict(arguments).get("estimator"))
        if name in self.outside_names and _library_of(maker) == "sklearn":  # a helper, and no estimator
            self.doubts.setdefault(name, "its arguments")
        for parameter, value in arguments:
            place = _Place(name, parameter, is_on_a_pipeline=is_on_a_pipeline)
            if is_a_class and parameter not in _parameters_taken_by(maker):
                self._doubt(place, f"the parameter {place}")
            self._examine(value, place)

    def _is_a_pipeline(self, node: ast.expr | None) -> bool:
        maker = self._parts.get(ast.unparse(node.func)) if isinstance(node, ast.Call) else None
        return _is_make_pipeline(maker) or maker is _in_pipelines_module("Pipeline")

    def _place_under(self, key: ast.expr | None, place: _Place) -> _Place:
        """Return the place of a key's value. A search sets the parameter so named, on any part inside it."""
        if not isinstance(key, ast.Constant) or isinstance(key.value, bytes):
            raise ValueError("A saved reward model's dicts must have plain keys.")
        if not isinstance(key.value, str):
            return place
        is_sklearns = _library_of(self._parts[place.owner]) == "sklearn"
        only_names = is_sklearns and not place.key and place.parameter in safe.KEYED_PARAMETERS
        if only_names and place.parameter == "scoring":
            return place
        inner = place._replace(
            parameter=key.value.rpartition("__")[2],
            key=key.value,
            is_on_a_pipeline=place.is_on_a_pipeline and not place.key,
        )
        is_allowed = is_sklearns or key.value.isidentifier()
        if self._has_a_booster and not only_names and not self._names_a_step(inner):
            known = safe.BOOSTER_PARAMETERS | self._sklearns_parameters
            is_allowed = inner.parameter in known and _KEY.fullmatch(key.value) is not None
        if not is_allowed:
            self._doubt(place, str(inner))
        return inner

    def _names_a_step(self, place: _Place) -> bool:
        """Return whether it is a search's key that can only replace a step of a pipeline."""
        if not place.key or place.parameter in self._sklearns_parameters:
            return False
        takes_any_name = self._has_a_booster or bool(self.outside_names)
        return (place.is_on_a_pipeline and place.key == place.parameter) or not takes_any_name

    def _may_hold_a_part(self, place: _Place) -> bool:
        maker = self._parts[place.owner]
        if place.is_converted or (isinstance(maker, type) and booster_of(maker)):
            return False
        if not place.key:
            return place.parameter in safe.PART_PARAMETERS or place.owner in self.outside_names
        takes_a_part = place.parameter in safe.PART_PARAMETERS and not self._has_a_booster
        return self._names_a_step(place) or takes_a_part

    def _may_hold_text(self, place: _Place, text: str) -> bool:
        maker = self._parts[place.owner]
        if _library_of(maker) == "sklearn":
            if not place.key and place.parameter in safe.NAME_PARAMETERS:
                return True
            if text in _SKIPPED_STEPS and self._names_a_step(place):
                return True
        declared = getattr(maker, "declared_settings", {}).get(place.parameter)
        if declared is not None and not place.key and text in declared.choices:
            return True
        may_reach_outside = bool(self.outside_names) if place.key else place.owner in self.outside_names
        pattern = _WORD if may_reach_outside else _LIBRARYS_WORD
        return place.parameter in safe.WORD_PARAMETERS and pattern.fullmatch(text) is not None

    def _doubt(self, place: _Place, argument: str) -> None:
        self.doubts.setdefault(place.owner, argument)


def as_saved(model: object) -> SavedModel:
    """Return a model as a file would hold it, if that file can be opened."""
    text = model_text(model)
    try:
        saved = SavedModel(text, Trust(None))
        saved.build()
    except ValueError as error:
        found = re.search(r"<(\w+)>", text)
        cause = f"no text describes its part {found[1]}." if found else str(error)
        raise ValueError(
            f"Cannot save the reward model {short_text(text)}: {cause} A file holds "
            "only the names and the arguments of classes. Use no lambda, frozen part, scorer or "
            "distribution; put any other function in a module of your own; and set nothing after a part is "
            "built, not even by set_output. A class must keep each argument unchanged, in an attribute of "
            "that name."
        ) from error
    return saved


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


def _is_known_to_be_safe(part: object) -> bool:
    if is_among(part, PLAIN_PARTS) or _is_make_pipeline(part):
        return True
    if isinstance(part, np.ufunc):
        libraries = (sys.modules.get(name) for name in ("numpy", "scipy.special"))
        return any(getattr(library, part.__name__, None) is part for library in libraries)
    if not isinstance(part, type):
        return str(part.__module__).startswith(_SAFE_FUNCTIONS)
    library = _library_of(part)
    if library == "sklearn":
        is_an_estimator = hasattr(part, "get_params")  # as a kernel is too
        return is_an_estimator or hasattr(part, "get_n_splits") or part.__name__ == "make_column_selector"
    return library == "numpy" or library in BOOSTERS or name_of(part) in MODELS


def _is_make_pipeline(part: object) -> bool:
    return part is _in_pipelines_module("make_pipeline")


def _in_pipelines_module(name: str) -> Any:
    return getattr(sys.modules.get("sklearn.pipeline"), name, ...)


def _parameters_taken_by(kind: type) -> Collection[str]:
    """Return those that a file may give it. A class with ``**kwargs`` might take even a method's name."""
    if booster_of(kind):
        return safe.BOOSTER_PARAMETERS
    return getattr(kind, "declared_settings", None) or _parameters_of(kind)


def _library_of(part: object) -> str:
    return str(part.__module__).partition(".")[0]


def _parameters_of(kind: type) -> list[str]:
    """Return the names of a constructor's parameters, in their order."""
    try:
        return list(inspect.signature(kind).parameters)
    except ValueError:  # NumPy's number types have no signature
        return []
