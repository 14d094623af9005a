"""The bundled experiments on public tables, with small tables of the same names in their place."""

import sys

import numpy as np
import pytest

import hcsa_gym
from hcsa_gym.data.readers.datasets import PINNED
from hcsa_gym.study.experiment.bundled_suites import suite_experiment
from hcsa_gym.study.experiment.toml_file import PACKAGED
from support import cli

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:.*edge of its grid")]


@pytest.fixture(autouse=True)
def small_tables(tmp_path, monkeypatch):
    """The class is the sign of the only feature."""
    rows = "".join(f"{x},{'ep'[int(x > 0)]}\n" for x in np.linspace(-1, 1, 30))
    for name, pinned in PINNED.items():
        monkeypatch.setitem(PINNED, name, pinned._replace(shape=(30, 2, 2), drop=()))
        text = f"@relation t\n@attribute x numeric\n@attribute class {{e,p}}\n@data\n{rows}"
        (tmp_path / f"{pinned.file_name}.arff").write_text(text)
    monkeypatch.setenv("HCSA_GYM_DATA", str(tmp_path))


@pytest.mark.parametrize("name", sorted(path.stem for path in (PACKAGED / "reproductions").iterdir()))
def test_one_command_runs_each(name, tmp_path):
    assert name in cli("reproduce").stdout
    shown = cli("reproduce", name, "--set", "horizon=4", "--seeds", 2, "--jobs", 1, cwd=tmp_path).stdout
    results = hcsa_gym.load_results(tmp_path / "runs" / name)
    assert (results.failures, set(results.summary().horizon)) == ([], {4})
    assert ("in % of uniform's" in shown) == name.startswith("showdown")


def test_an_unknown_name_lists_the_others():
    assert "Did you mean 'lasso'" in cli("reproduce", "laso", status=1).stderr
    assert "tables" in cli("suite", "--suite", "3", status=1).stderr


def test_the_tables_track_scores_an_agent_and_counts_its_wins(tmp_path):
    words = ["--only", "--quick", "--seeds", 3, "--jobs", 1, "--agent", "uniform", "--agent", "greedy"]
    shown = cli("suite", "--suite", "tables", *words, cwd=tmp_path).stdout
    results = hcsa_gym.load_results(tmp_path / "runs/suite-tables-only-quick")
    assert results.wins().loc["reference", "uniform"] == 12
    assert all(words in shown for words in ("Suite tables-1", "All 12 problems", "Wins and losses", "0-12"))
    assert results.leaderboard().query("problems == 'all'").agent.tolist() == ["greedy", "uniform"]


def test_its_rivals_are_those_that_are_installed(monkeypatch):
    whole = suite_experiment("tables")
    assert {"neural_ts", "neural_ucb", "neural_linear", "vowpal_wabbit"} <= {
        one.algorithm for one in whole.agents
    }
    assert (whole.tuning_seeds, max(env.horizon for env in whole.envs)) == ([], 10_000)
    monkeypatch.setitem(sys.modules, "torch", None)
    with pytest.warns(UserWarning, match=r"without one rival.*hcsa-gym\[torch\]"):
        left = {one.algorithm for one in suite_experiment("tables").agents}
    assert "auto" in left and not {"neural_ts", "lmc_ts"} & left
