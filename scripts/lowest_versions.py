"""Prints pip requirements that hold each dependency at the lowest version that pyproject.toml allows."""

import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
for requirement in project["dependencies"] + project["optional-dependencies"]["data"]:
    if not requirement.startswith("river"):  # it needs a newer NumPy than the core does
        print(requirement.partition(",")[0].replace(">=", "=="))
