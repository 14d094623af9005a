"""Prints pip requirements that hold each dependency at the lowest version that pyproject.toml allows."""

import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
for requirement in project["dependencies"] + project["optional-dependencies"]["data"]:
    if ">=" in requirement and not requirement.startswith("river"):  # River needs a newer NumPy than the core
        print(requirement.partition(",")[0].replace(">=", "=="))
