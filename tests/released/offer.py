"""Describes what the installed code offers, in the form of data/interface-v1.json."""

import importlib
import inspect

import gymnasium as gym
import numpy as np
import typer

from hcsa_gym.cli import app
from support import env_settings, scalars

_ROUNDS = (0, 1, 2, 3, 4, 299)  # the last lies in a later block of draws


def find(path):
    module, _, names = path.partition(":")
    found = importlib.import_module(module)
    for name in names.split("."):
        found = getattr(found, name)
    return found


def parameters(function):
    return [
        {"name": p.name, "kind": p.kind.name, "default": None if p.default is p.empty else repr(p.default)}
        for p in inspect.signature(function).parameters.values()
    ]


def defaults(kind):
    return {name: repr(entry.default) for name, entry in kind.declared_settings.items()}


def commands():
    main = typer.main.get_command(app)
    return {
        name: [
            {
                "flags": p.opts if p.param_type_name == "option" else [],
                "default": "required" if p.required else repr(p.default),
                "takes_value": not getattr(p, "is_flag", False),
                "repeats": p.multiple,
            }
            for p in command.params
        ]
        for name, command in {"": main, **main.commands}.items()
    }


def rounds(env_id, settings):
    """Some rounds of seed 7. A context is boiled down to one number that depends on every entry's place."""
    env = gym.make(env_id, **env_settings(env_id, horizon=300, **settings))
    contexts, info = env.reset(seed=7)
    keys, numbers = set(info), []
    for t in range(300):
        digest = contexts.ravel() @ np.cos(np.arange(contexts.size))
        available = np.flatnonzero(env.unwrapped.action_masks())
        contexts, reward, _, _, info = env.step(available[t % len(available)])
        keys |= set(info)
        if t in _ROUNDS:
            numbers.append([digest, available.sum(), reward, info["regret"], info["mean_rewards"].sum()])
    space = env.observation_space
    return {
        "space": [list(space.shape), str(space.dtype), int(env.action_space.n)],
        "info": sorted(keys),
        "numbers": np.array(numbers).tolist(),
    }


def outputs(results):
    """The columns, files and TensorBoard tags of a suite's results."""
    folder = results.path
    frames = ("summary", "comparisons", "tuning", "timing", "leaderboard")
    listed = {f"{name}()": list(getattr(results, name)().columns) for name in frames}
    files = [path.relative_to(folder) for path in sorted(folder.rglob("*")) if path.is_file()]
    for path in files:
        if path.suffix == ".csv":
            listed[path.as_posix()] = (folder / path).read_text().partition("\n")[0].split(",")
    listed["files"] = [
        path.as_posix()
        for path in files
        if path.parts[0] not in ("traces", "tensorboard") and not path.name.startswith(".")
    ]
    runs = [path.parent for path in files if path.parts[0] == "tensorboard"]
    listed["tensorboard runs"] = [run.as_posix() for run in runs]
    listed["tensorboard tags"] = sorted({tag for run in runs for tag in scalars(folder / run)})
    return listed
