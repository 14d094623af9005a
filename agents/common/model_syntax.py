"""A reward model as the text that builds it, such as ``sklearn.svm.SVR(C=3)``, and back.

That text is a model's label, and its form on the command line and in a saved file. It is parsed and never
executed. ``saved_model.py`` has the stricter rules for a text that comes from a file.
"""

import ast
import inspect
import itertools
import math
import re
import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np

from agents.common.boosters import booster_of
from agents.common.messages import brief, clipped, unknown
from agents.common.registry import MODELS, name_of, registered_class
from agents.common.settings import Configurable
from agents.common.users_code import fingerprint, import_module, imported_class, is_users, without_locals

PLAIN_PARTS = (slice, range, float, int, bool, str, np.array, np.mean, np.median)
_SKLEARN_FUNCTIONS = ("sklearn.compose", "sklearn.feature_selection", "sklearn.metrics", "sklearn.pipeline")
_QUOTED_OR_NEEDLESS = re.compile(r"('[^']*')|\b(?:[^\W\d]\w*\.)+(?=[^\W\d])|\(\)")


def is_model(value: object) -> bool:
    """Return whether a value is a RewardModel or a regressor, or the class of one."""
    can_predict = hasattr(value, "predict") or hasattr(type(value), "predict")  # some hide it until a fit
    return hasattr(value, "row_means") or (hasattr(value, "fit") and can_predict)


def model_text(value: Any) -> str:
    """Return the text that builds a model, without defaults. What no text builds is in angle brackets."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return f"float('{value}')"
    if value is None or isinstance(value, int | float | str | range | slice):
        return repr(value)
    if isinstance(value, np.random.RandomState):  # each fit gets a seed in its place
        return "None"
    if isinstance(value, np.ndarray):
        return f"numpy.array({model_text(value.tolist())})"
    if isinstance(value, dict):
        return "{" + ", ".join(f"{model_text(key)}: {model_text(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(model_text, value)) + "]"
    if isinstance(value, tuple):
        items = ", ".join(map(model_text, value))
        return f"({items},)" if len(value) == 1 else f"({items})"
    if _is_definition(value):
        return public_name(value)
    try:
        changed = _changed_parameters(value)
    except (AttributeError, TypeError, ValueError, RuntimeError):
        return f"<{type(value).__name__}>"
    if list(changed) == ["steps"] and _has_the_usual_names(value):
        return f"sklearn.pipeline.make_pipeline({', '.join(model_text(step) for _, step in value.steps)})"
    arguments = ", ".join(f"{name}={model_text(item)}" for name, item in changed.items())
    return f"{public_name(type(value))}({arguments})"


def short_text(model: object) -> str:
    """Return a model's text for people, with no modules or empty brackets. ``model`` may be its text."""
    if not isinstance(model, str):
        model = repr(model) if isinstance(model, Configurable) else model_text(model)
    return clipped(_QUOTED_OR_NEEDLESS.sub(r"\1", model[:2000]), 120)


def definitions_in(value: object) -> list[object]:
    """Return the classes and functions that a model is made of."""
    if _is_definition(value):
        return [value]
    if isinstance(value, dict | list | tuple):
        items = value.values() if isinstance(value, dict) else value
        return [definition for item in items for definition in definitions_in(item)]
    if hasattr(value, "get_params"):
        return [type(value), *definitions_in(value.get_params(deep=False))]
    return [type(value)] if is_model(value) else []


def model_from_text(text: str) -> object:
    """Build the model that a user has typed, and import the modules that it names."""
    return built_model(parsed(text), _typed_part)


def parsed(text: str) -> ast.expr:
    """Return the tree of a model's text."""
    if re.search(r"<\w+>", text):
        raise ValueError(f"No text describes the reward model {short_text(text)}. Pass the object itself.")
    try:
        tree = ast.parse(text.strip(), mode="eval").body
        ast.dump(tree)  # fails now if the tree is too deep for any later walk
    except (SyntaxError, RecursionError, MemoryError) as error:
        raise _unreadable(text) from error
    return tree


def built_model(tree: ast.expr, part_named: Callable[[str], object]) -> object:
    """Call the constructors in a model's tree, innermost first."""

    def built(node: ast.expr) -> object:
        match node:
            case ast.Name() | ast.Attribute():
                return part_named(ast.unparse(node))
            case ast.List(items):
                return list(map(built, items))
            case ast.Tuple(items):
                return tuple(map(built, items))
            case ast.Dict(keys, values):
                return dict(zip(map(built, filter(None, keys)), map(built, values), strict=True))
            case ast.Call(ast.Name() | ast.Attribute() as name, arguments, keywords):
                maker = built(name)
                given = {str(keyword.arg): built(keyword.value) for keyword in keywords}
                if not _is_constructor(maker):
                    raise ValueError(f"{brief(ast.unparse(node))} cannot be part of a reward model's text.")
                return called(maker, *map(built, arguments), **given)
            case ast.Constant() | ast.UnaryOp(operand=ast.Constant(int() | float())):
                return ast.literal_eval(node)
        raise ValueError(
            f"A reward model's text computes nothing: write the value of {brief(ast.unparse(node))}."
        )

    try:
        return built(tree)
    except (TypeError, RecursionError, MemoryError) as error:
        raise _unreadable(ast.unparse(tree)) from error


def _unreadable(text: str) -> ValueError:
    return ValueError(
        f"Cannot read the reward model {brief(text)}. Write it as in Python, with each class's module, "
        "such as sklearn.svm.SVR(C=3)."
    )


def called(maker: Any, /, *arguments: object, **keywords: object) -> object:
    """Return a constructor's result, or its complaint as a ValueError."""
    try:
        return maker(*arguments, **keywords)
    except ValueError:
        raise
    except Exception as error:  # each library has errors of its own
        raise ValueError(f"Cannot build {short_text(maker)}: {clipped(str(error), 200)}.") from error


def _is_definition(value: object) -> bool:
    return isinstance(value, type | np.ufunc) or inspect.isroutine(value) or is_among(value, PLAIN_PARTS)


def is_among(value: object, candidates: Iterable[object]) -> bool:
    """Return whether it is one of them, with no call to its ``__eq__``."""
    return any(value is candidate for candidate in candidates)


def _is_cache(maker: type, parameter: str) -> bool:
    """Return whether it is a pipeline's cache, which changes no result and leads to a folder of pickles."""
    return parameter == "memory" and maker.__module__.startswith("sklearn.")


def _has_the_usual_names(pipeline: Any) -> bool:
    module = sys.modules.get("sklearn.pipeline")
    if module is None or type(pipeline) is not module.Pipeline:
        return False
    return bool(module.make_pipeline(*(step for _, step in pipeline.steps)).steps == pipeline.steps)


def _arguments_of(part: Any) -> dict[str, object]:
    """Return the arguments that build a part again, or raise ValueError if it is more than those."""
    unfitted = part.__sklearn_clone__() if hasattr(part, "__sklearn_clone__") else part
    if unfitted is part and hasattr(part, "__sklearn_clone__"):
        raise ValueError("it is frozen")
    if hasattr(part, "get_params"):
        arguments = unfitted.get_params(deep=False)
    else:
        arguments = {name: getattr(part, name) for name in inspect.signature(type(part)).parameters}
    if booster_of(type(part)):  # whose other attributes are the library's caches
        return arguments
    held, rebuilt = vars(unfitted), vars(type(part)(**arguments))
    if held.keys() != rebuilt.keys() or any(
        held[name] is not rebuilt[name] and fingerprint(held[name]) != fingerprint(rebuilt[name])
        for name in held
    ):
        raise ValueError("its constructor would build another")
    return arguments


def _changed_parameters(part: object) -> dict[str, object]:
    if isinstance(part, Configurable):
        values = part.resolved_settings
        defaults = {name: declared.default for name, declared in part.declared_settings.items()}
    else:
        values = _arguments_of(part)
        defaults = {name: given.default for name, given in inspect.signature(type(part)).parameters.items()}
    return {
        name: value
        for name, value in values.items()
        if not _is_cache(type(part), name) and model_text(value) != model_text(defaults.get(name))
    }


def public_name(definition: Any) -> str:
    """Name it by the outermost module that offers it, since a library may move its private ones."""
    name = definition.__name__
    if isinstance(definition, np.ufunc):
        return f"numpy.{name}" if getattr(np, name, None) is definition else f"scipy.special.{name}"
    if isinstance(definition, type) and name_of(definition) in MODELS:
        return name_of(definition)
    packages = str(getattr(definition, "__module__", "")).split(".")
    for module in itertools.accumulate(packages, lambda outer, inner: f"{outer}.{inner}"):
        if vars(sys.modules.get(module, object)).get(name) is definition:
            return f"{module}.{name}".removeprefix("builtins.")
    return without_locals(".".join([*packages, definition.__qualname__]))


def imported_part(name: str) -> object:
    """Return the class or function of that name, or None if it is not imported. Refuse any other thing."""
    module, _, attribute = name.rpartition(".")
    if not module:
        plain = {part.__name__: part for part in PLAIN_PARTS if isinstance(part, type)}
        if name not in plain | MODELS:
            hint = "Write a class with its module, as sklearn.svm.SVR, and text in quotes."
            raise ValueError(f"{unknown('reward model', name, MODELS)} {hint}")
        return plain.get(name) or registered_class("reward model", name, MODELS)
    part = vars(sys.modules.get(module, object)).get(attribute)
    if part is None:
        part = imported_class(object, name)
    if part is None and module in sys.modules:
        public = [known for known in dir(sys.modules[module]) if not known.startswith("_")]
        raise ValueError(unknown(f"name in {module}:", attribute, public))
    if part is None or _is_constructor(part) or isinstance(part, np.ufunc) or _is_users_function(part):
        return part
    raise ValueError(f"{clipped(name)} is no reward model, nor a part of one.")


def _typed_part(name: str) -> object:
    """Return the part that a user has named, which may be a model that their module has built."""
    module, _, attribute = name.rpartition(".")
    ready_made = vars(import_module(module)).get(attribute) if module else None
    return ready_made if is_model(ready_made) else imported_part(name)


def _is_constructor(part: object) -> bool:
    module = str(getattr(part, "__module__", ""))
    if isinstance(part, type):
        is_a_part = hasattr(part, "fit") or hasattr(part, "row_means") or issubclass(part, np.number)
        return is_a_part or module.startswith("sklearn.") or part in PLAIN_PARTS
    is_sklearns_function = inspect.isfunction(part) and module.startswith(_SKLEARN_FUNCTIONS)
    return is_sklearns_function or is_among(part, PLAIN_PARTS)


def _is_users_function(part: object) -> bool:
    """Return whether it is a user's function, which can be a parameter but which the text cannot call."""
    if not inspect.isfunction(part) or part.__module__.startswith(("agents.", "hcsa_gym.")):
        return False
    return is_users(Path(part.__code__.co_filename))
