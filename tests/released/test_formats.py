"""Files from the first release open whole. Never write them again: they stand for users' files."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest

import agents
import hcsa_gym
from support import ROOT, cli, play, random_rounds

DATA = ROOT / "tests/data"


@pytest.mark.parametrize("name", json.loads((DATA / "interface-v1.json").read_text())["agents"])
def test_a_saved_agent_goes_on(name):
    """Each file holds 30 rounds of this game."""
    contexts, rewards = random_rounds(40, 4, 3)
    expected = json.loads((DATA / "agents-v1/expected.json").read_text())[name]
    agent = agents.load(DATA / f"agents-v1/{name}.npz")
    np.testing.assert_allclose(agent.estimate(contexts[30]), expected["estimate"], rtol=1e-9)
    assert play(agent, contexts[30:], rewards[30:]) == expected["arms"]


def test_a_results_folder_opens(tmp_path):
    folder = shutil.copytree(DATA / "results-v1", tmp_path / "results")
    expected = pd.read_csv(folder / "summary.csv")
    results = hcsa_gym.load_results(folder)
    pd.testing.assert_frame_equal(results.summary()[expected.columns], expected)
    assert len(results.tuning()) == 2
    cli("report", folder)
    assert "lin_ts" in (folder / "report.html").read_text()


def test_a_suites_folder_opens(tmp_path):
    folder = shutil.copytree(DATA / "suite-v1", tmp_path / "suite")
    tables = {path: pd.read_csv(path) for path in folder.rglob("*.csv")}
    assert len(tables) == 6
    for path in tables:
        path.unlink()
    cli("report", folder)
    for path, expected in tables.items():
        # That release's interval for the worst case was wrong.
        expected = expected.drop(columns=["worst_low", "worst_high"], errors="ignore")
        pd.testing.assert_frame_equal(pd.read_csv(path)[expected.columns], expected)
