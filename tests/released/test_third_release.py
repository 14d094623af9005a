"""The third release's programs still run, and its files open whole.

That release wrote everything in data/release-3. Never write those files again.
"""

import json
import shutil

import numpy as np
import pytest

import agents
import hcsa_gym
from agents.common.registry import MODELS, registered_class
from released import offer, programs, third_programs
from released.programs import assert_holds
from support import ROOT, cli, play, random_rounds, state

DATA = ROOT / "tests/data/release-3"
INTERFACE = json.loads((DATA / "interface.json").read_text())
EXPECTED = json.loads((DATA / "expected.json").read_text())
STUDIES = list(INTERFACE["outputs"])


def tolerance(name):
    """A network computes in float32, whose rounding depends on the processor."""
    return 1e-4 if "neural" in name or "network" in name else 1e-7


@pytest.mark.parametrize("name", EXPECTED["agents"])
def test_a_saved_agent_believes_the_same_and_goes_on(name):
    expected, agent = EXPECTED["agents"][name], agents.load(DATA / f"agents/{name}.npz")
    game, played = expected["game"], expected["played"]
    assert agent.updates == played
    beliefs = third_programs.beliefs(agent, game)
    explores_anew = name.startswith("auto")  # it has gained a guard against giving up on an arm
    for method, values in expected["beliefs"].items():
        if not (explores_anew and method == "probabilities"):
            np.testing.assert_allclose(beliefs[method], values, rtol=tolerance(name), atol=tolerance(name))
    arms = programs.play_rounds(agent, game, range(played, played + 20))
    assert explores_anew or arms == expected["arms"]


@pytest.mark.parametrize("name", ["auto", "auto-first-rounds", "auto-per-arm"])
def test_a_saved_auto_goes_on_to_learn_a_curve_and_is_saved_again(name, tmp_path):
    agent, game = agents.load(DATA / f"agents/{name}.npz"), EXPECTED["agents"][name]["game"]
    contexts, _ = random_rounds(1500, game["n_arms"], 3, game["per_arm"], seed=1)
    lengths = np.sum(contexts**2, axis=-1)
    rewards = np.outer(lengths - 1, np.linspace(-3, 3, game["n_arms"])) if game["per_arm"] else 3 * lengths
    arms = play(agent, contexts, rewards)
    assert np.mean(arms[-300:] == rewards[-300:].argmax(axis=1)) > 0.7
    agent.save(tmp_path / "again.npz")
    assert state(agents.load(tmp_path / "again.npz")) == state(agent)


def test_a_saved_auto_whose_leader_is_out_of_range_is_damaged(tmp_path):
    with np.load(DATA / "agents/auto.npz") as file:
        arrays = {
            name: array + 3 if name.endswith("linear.leaders") else array for name, array in file.items()
        }
    np.savez(tmp_path / "auto.npz", **arrays)
    with pytest.raises(ValueError, match="damaged"):
        agents.load(tmp_path / "auto.npz")


@pytest.mark.parametrize("name", EXPECTED["policies"])
def test_a_saved_policy_answers_the_same_and_goes_on_learning(name, tmp_path):
    expected, policy = EXPECTED["policies"][name], hcsa_gym.Policy.load(DATA / f"policies/{name}.npz")
    assert (policy.arm_names, policy.agent.updates) == (expected["arm_names"], expected["updates"])
    answers = third_programs.answers(policy, name)
    assert answers["arms"] == expected["arms"]
    for what, values in expected["numbers"].items():
        found = answers["numbers"][what]
        np.testing.assert_allclose(found, values, rtol=tolerance(name), atol=tolerance(name))
    arms = answers["arms"]["decisions"]
    policy.update(third_programs.new_rows(name), arms, np.ones(len(arms)))
    policy.save(tmp_path / "again.npz")
    assert hcsa_gym.Policy.load(tmp_path / "again.npz").agent.updates == expected["updates"] + len(arms)


def test_the_reward_models_keep_their_settings():
    for name, old in INTERFACE["models"].items():
        assert old.items() <= offer.defaults(registered_class("model", name, MODELS)).items()


@pytest.mark.parametrize("name", STUDIES)
def test_a_results_folder_opens_whole(name, tmp_path):
    folder = shutil.copytree(DATA / name / "results", tmp_path / "results")
    results = hcsa_gym.load_results(folder)
    for path in (DATA / name / "frames").iterdir():
        assert_holds(getattr(results, path.stem)(), path)
    cli("report", folder)
    assert "lin_ucb" in (folder / "report.html").read_text()


@pytest.mark.parametrize("name", STUDIES)
def test_a_study_gives_the_same_frames_files_and_tags(name, tmp_path):
    results = getattr(third_programs, name)(tmp_path)
    for frame_name, frame in third_programs.frames(results).items():
        assert_holds(frame, DATA / name / f"frames/{frame_name}.csv")
    written = programs.files_and_tags(results)
    for what, old in INTERFACE["outputs"][name].items():
        assert set(old) <= set(written[what]), what


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_evaluate_gives_the_same_columns_and_values_on_each_form_of_log():
    for name, frame in third_programs.evaluations().items():
        assert_holds(frame, DATA / f"evaluations/{name}.csv")


def test_a_run_writes_the_same_log_of_candidates(tmp_path):
    assert_holds(third_programs.written_candidates(tmp_path / "log.csv"), DATA / "written_candidates.csv")
