"""The bounds in pyproject.toml leave out the releases that are known to break an install."""

import tomllib

import pytest
from packaging.requirements import Requirement

from support import ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
INTEL_MAC = {"sys_platform": "darwin", "platform_machine": "x86_64"}
ARM_MAC = {"sys_platform": "darwin", "platform_machine": "arm64"}
WINDOWS = {"sys_platform": "win32", "platform_machine": "AMD64"}


@pytest.mark.parametrize(
    ("name", "version", "machine", "is_allowed"),
    [
        ("numba", "0.63.0", INTEL_MAC, False),  # it has no wheel there
        ("numba", "0.62.1", INTEL_MAC, True),
        ("numba", "0.63.0", ARM_MAC, True),
        ("torch", "2.4.0", WINDOWS, False),  # it was built without NumPy 2
        ("torch", "2.4.1", WINDOWS, True),
    ],
)
def test_a_release_is_allowed_only_where_it_works(name, version, machine, is_allowed):
    everything = map(Requirement, PROJECT["dependencies"] + PROJECT["optional-dependencies"]["torch"])
    own = [one for one in everything if one.name == name and (not one.marker or one.marker.evaluate(machine))]
    assert own
    assert all(version in one.specifier for one in own) == is_allowed
