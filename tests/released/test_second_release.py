"""The second release's programs still run, and its files open whole.

That release wrote everything in data/release-2. Never write those files again.
"""

import json
import shutil

import numpy as np
import pytest

import agents
import hcsa_gym
from released import programs
from released.programs import assert_holds
from support import ROOT, cli

DATA = ROOT / "tests/data/release-2"
INTERFACE = json.loads((DATA / "interface.json").read_text())
EXPECTED = json.loads((DATA / "expected.json").read_text())
# Under these two methods the library itself does not go on learning exactly after a load.
ONLY_THE_NEXT_ARM = ("vowpal_wabbit-bag", "vowpal_wabbit-cover")


@pytest.mark.parametrize("name", EXPECTED["agents"])
def test_a_saved_agent_believes_the_same_and_goes_on(name):
    expected, agent = EXPECTED["agents"][name], agents.load(DATA / f"agents/{name}.npz")
    game, played = expected["game"], expected["played"]
    assert agent.updates == played
    for method, values in programs.beliefs(agent, game).items():
        np.testing.assert_allclose(values, expected["beliefs"][method], rtol=1e-7, atol=1e-9)
    arms = programs.play_rounds(agent, game, range(played, played + 20))
    kept = 1 if name.startswith(ONLY_THE_NEXT_ARM) else 20
    assert arms[:kept] == expected["arms"][:kept]


@pytest.mark.parametrize("name", EXPECTED["policies"])
def test_a_saved_policy_chooses_the_same_and_goes_on_learning(name, tmp_path):
    expected, rows = EXPECTED["policies"][name], programs.NEW_ROWS
    policy = hcsa_gym.Policy.load(DATA / f"policies/{name}.npz")
    assert (policy.arm_names, policy.agent.updates) == (expected["arm_names"], expected["updates"])
    np.testing.assert_allclose(policy.probabilities(rows), expected["probabilities"], atol=1e-7)
    assert policy.choose(rows, explore=False).tolist() == expected["best"]
    assert policy.choose(rows).tolist() == expected["choices"]
    policy.update(rows, expected["choices"], np.ones(len(rows)))
    policy.save(tmp_path / "again.npz")
    assert hcsa_gym.Policy.load(tmp_path / "again.npz").agent.updates == expected["updates"] + len(rows)


def test_a_saved_policy_still_knows_the_rows_that_it_learned():
    with pytest.warns(UserWarning) as caught:
        hcsa_gym.evaluate(programs.small_log(), DATA / "policies/lin_ts.npz", **programs.LOG_COLUMNS)
    assert any("learned from rows of this log" in str(warning.message) for warning in caught)


@pytest.mark.parametrize("name", ["sweep", "replay", "suite"])
def test_a_results_folder_opens_whole(name, tmp_path):
    folder = shutil.copytree(DATA / name / "results", tmp_path / "results")
    results = hcsa_gym.load_results(folder)
    for path in (DATA / name / "frames").iterdir():
        assert_holds(getattr(results, path.stem)(), path)
    cli("report", folder)
    assert results.summary().agent[0] in (folder / "report.html").read_text()


@pytest.mark.parametrize("name", ["sweep", "replay"])
def test_a_study_gives_the_same_frames_files_and_tags(name, tmp_path):
    results = getattr(programs, name)(tmp_path)
    for frame_name, frame in programs.frames(results).items():
        assert_holds(frame, DATA / name / f"frames/{frame_name}.csv")
    written = programs.files_and_tags(results)
    for what, old in INTERFACE["outputs"][name].items():
        assert set(old) <= set(written[what]), what


def test_evaluate_gives_the_same_columns_and_values():
    assert_holds(programs.evaluation(), DATA / "evaluation.csv")


def test_a_run_writes_the_same_log(tmp_path):
    assert_holds(programs.written_log(tmp_path / "log.csv"), DATA / "written_log.csv")


def test_a_seed_replays_the_same_rows():
    old, new = INTERFACE["replayed steps"], programs.replayed_steps()
    assert new["horizon"] == old["horizon"]
    assert set(old["info"]) <= set(new["info"])
    np.testing.assert_allclose(new["steps"], old["steps"], rtol=1e-9)
