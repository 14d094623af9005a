"""A second command on a folder: with and without add."""

import json
import shutil

import pytest

import hcsa_gym
from support import ROOT, Fixed, assert_same_results, cli, scalars


@pytest.fixture
def compare(tmp_path, monkeypatch):
    monkeypatch.setattr("hcsa_gym.study.report.page.pictures", lambda findings: [])

    def run(rivals, out=tmp_path, **keywords):
        keywords = {"seeds": 3, "horizon": 40, "env_grid": {"dim": [2, 3]}} | keywords
        return hcsa_gym.compare("MaskedLinCB-v0", rivals, out=out, **keywords)

    return run


@pytest.mark.filterwarnings("ignore:.*edge of its grid")
@pytest.mark.parametrize("tune", [False, True])
def test_adding_gives_what_one_command_gives(compare, tmp_path, tune):
    first, second = {"Mine": Fixed, "TS": "lin_ts:scale=0.1,1"}, {"UCB": "lin_ucb:alpha=0.1,1"}
    compare(first, tune=tune)
    added = compare(second, add=True, env_grid={"dim": [3, 2]})
    together = compare(first | second, None, tune=tune)
    assert_same_results(added, together)
    assert sorted(added.tuning().to_numpy().tolist()) == sorted(together.tuning().to_numpy().tolist())
    assert added.table() == together.table()
    runs = list(tmp_path.glob("tensorboard/Masked*/*"))
    assert len(runs) == len(added.summary())
    assert all(scalars(run)["bandit/cumulative_regret"][-1][0] == 40 for run in runs)
    page = (tmp_path / "report.html").read_text()
    assert page.index("Mine&#39;") < page.index("add=True")


@pytest.mark.filterwarnings("ignore:.*edge of its grid")
@pytest.mark.parametrize("more", ["0.03", "30", "0.03,0.5,30", "0.1,3"])
def test_more_settings_of_a_tuned_agent_compete_with_its_earlier_ones(compare, tmp_path, more):
    study = {"env_grid": {"noise": [0, 1, 5]}, "horizon": 200}
    compare({"U": "lin_ucb:alpha=0.1,1"}, tune=True, **study)
    added = compare({"U": f"lin_ucb:alpha={more}"}, add=True, **study)
    together = compare({"U": f"lin_ucb:alpha=0.1,1,{more}"}, None, tune=True, **study)
    assert repr(added) == repr(together)
    assert_same_results(added, together)
    assert len(list(tmp_path.glob("tensorboard/Masked*/*"))) == added.tuning().chosen.sum() == 3
    assert len(list(tmp_path.glob("tensorboard/tuning/*/*"))) == len(added.tuning())


def test_a_label_cannot_pass_to_another_algorithm(compare):
    compare({"Ours": "lin_ts:scale=2"})
    with pytest.raises(ValueError, match="Ours is lin_ts, not greedy"):
        compare({"Ours": "greedy"}, add=True)


def test_adding_to_nothing_says_so(compare):
    with pytest.warns(UserWarning, match="no finished results to add to"):
        compare(["greedy"], add=True)


def test_a_configuration_that_is_given_again_replaces_itself(compare):
    compare(["greedy", "uniform"])
    for _ in range(2):
        assert sorted(compare(["greedy", "lin_ts"], add=True).summary().agent[:3]) == [
            "greedy",
            "lin_ts",
            "uniform",
        ]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"seeds": 4}, "seeds 0 to 2, not 0 to 3"),
        ({"horizon": 41}, "differs in horizon"),
        ({"env_grid": {"dim": [2, 4]}}, "dim=3, and this command's env differs in dim"),
        ({"env_grid": {"dim": [2]}}, "2 env"),
        ({"env_kwargs": {"noise": 2}}, "differs in noise"),
    ],
)
def test_adding_on_other_rounds_is_refused_and_changes_nothing(compare, tmp_path, change, message):
    compare(["greedy"])
    before = {path: path.read_bytes() for path in tmp_path.rglob("*.*") if path.is_file()}
    with pytest.raises(ValueError, match=f"{message}.*--agent greedy"):
        compare(["uniform"], add=True, **change)
    assert {path: path.read_bytes() for path in tmp_path.rglob("*.*") if path.is_file()} == before


def test_adding_never_forgets_agents_whose_manifest_is_lost(compare, tmp_path):
    compare(["greedy"])
    (tmp_path / "experiment.json").write_text("{")
    with pytest.raises(ValueError, match="damaged"):
        compare(["uniform"], add=True)


def test_dropping_agents_says_so_and_keeps_the_earlier_command(compare, tmp_path, recwarn):
    compare(["greedy", "uniform"])
    compare(["greedy", "uniform", "lin_ts"])
    assert not recwarn
    with pytest.warns(UserWarning, match=r"drops uniform, lin_ts .*--add.*--agent uniform --agent lin_ts"):
        compare(["greedy"])
    compare(["greedy"], seeds=2)
    assert "--agent uniform --agent lin_ts" in (tmp_path / "report.html").read_text()


@pytest.mark.draws
def test_adding_to_a_folder_of_the_first_release(tmp_path):
    folder = shutil.copytree(ROOT / "tests/data/results-v1", tmp_path / "old")
    before, manifest = (
        hcsa_gym.load_results(folder).summary(),
        json.loads((folder / "experiment.json").read_text()),
    )
    (env,) = manifest["envs"]
    words = [word for key, value in env["settings"].items() for word in ("--set", f"{key}={value}")]
    cli(
        "compare",
        env["id"],
        *words,
        "--agent",
        "uniform",
        "--seeds",
        len(manifest["seeds"]),
        "--out",
        folder,
        "--add",
    )
    after = hcsa_gym.load_results(folder).summary()
    assert after[after.agent != "uniform"].regret_mean.tolist() == before.regret_mean.tolist()
    assert len(after) == len(before) + 1
    assert (folder / "figures/difference.png").exists()


def forget_later_fields(folder):
    manifest = json.loads((folder / "experiment.json").read_text())
    del manifest["suite_caution"], manifest["failed_labels"]
    (folder / "experiment.json").write_text(json.dumps(manifest))


@pytest.mark.parametrize("is_older", [False, True])
def test_an_agent_that_runs_again_loses_its_failures_and_others_keep_theirs(compare, tmp_path, is_older):
    is_mended = False

    def mendable(env, seed):
        return Fixed(env, seed) if is_mended else None

    with pytest.raises(hcsa_gym.AgentError):
        compare({"A": mendable, "AB": lambda env, seed: None, "G": "greedy"})
    if is_older:
        forget_later_fields(tmp_path)
    is_mended = True
    assert {failure.split()[1] for failure in compare({"A": mendable}, add=True).failures} == {"AB"}


def test_an_older_quick_suite_still_says_not_to_cite_it(tmp_path):
    words = ["suite", "--quick", "--only", "--agent", "greedy", "--seeds", 2, "--tag", "clicks"]
    cli(*words, "--out", tmp_path)
    before = repr(hcsa_gym.load_results(tmp_path))
    forget_later_fields(tmp_path)
    assert "do not cite), only the tag clicks" in before
    assert repr(hcsa_gym.load_results(tmp_path)) == before
