import os
import sys

import pytest

# The tests run on every core already, and a library's spare threads would only spin.
os.environ.setdefault("OMP_NUM_THREADS", "1")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.fixture(autouse=True)
def skip_report_figures(request, monkeypatch):
    """They take most of a small study's time."""
    if not request.node.get_closest_marker("draws") and request.path.parent.name != "released":
        monkeypatch.setattr("hcsa_gym.study.report.page.pictures", lambda findings: [])
