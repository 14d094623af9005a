import re
import shutil
import subprocess

import pytest

import agents
import hcsa_gym
from hcsa_gym.envs.registry import env_ids
from hcsa_gym.shell import shell_command
from support import PROGRAM, ROOT, cli, program, python, small_frame


def test_compare_prints_the_ranking_and_the_dashboard_command(tmp_path):
    words = ["--agent", "uniform", "--agent", "lin_ts:scale=0.1", "--set", "horizon=500", "--set", "dim=3,4"]
    printed = program("compare", "MaskedLinCB-v0", *words, "--seeds", 5, cwd=tmp_path).stdout
    best = hcsa_gym.load_results(tmp_path / "runs/MaskedLinCB-v0").summary().iloc[0]
    line = next(line for line in printed.splitlines() if line.startswith("1"))
    assert line.split()[1:4] == ["lin_ts:scale=0.1", f"{best.regret_mean:.1f}", f"{best.ci_low:.1f}"]
    assert printed.count("worse by") == 2
    assert "tensorboard --logdir runs/MaskedLinCB-v0" in printed


@pytest.mark.slow
@pytest.mark.draws
def test_paper_takes_settings_and_seeds(tmp_path):
    cli("paper", "--set", "horizon=40", "--set", "noise=0.1", "--seeds", 2, "--out", tmp_path, "--jobs", 1)
    summary = hcsa_gym.load_results(tmp_path).summary()
    assert (len(summary), set(summary.seeds), set(summary.horizon)) == (28, {2}, {40})
    assert "one standard deviation" in (tmp_path / "report.html").read_text()


def test_list_names_everything_with_its_defaults():
    printed = cli("list").stdout
    assert all(f"  {name}\n" in printed for name in [*env_ids(), *agents.names(), "sb3_ppo"])
    assert "gamma=0.5 delta=0.05" in printed
    family = printed.partition("Agents: Simple baselines\n")[2].partition("\n\n")[0]
    assert re.findall(r"^  (\w+)$", family, re.MULTILINE) == ["greedy", "uniform", "epsilon_greedy"]
    entry = cli("list", "lin_ucb").stdout
    assert "weight of the confidence width" in entry
    assert "x.r + alpha sqrt(x' A^(-1) x)" in entry


@pytest.mark.slow
def test_inspect_and_compare_take_a_file_whatever_its_name(tmp_path):
    small_frame().rename(columns={"kind": "1,5"}).to_csv(tmp_path / "a,b=c.csv", sep=";", index=False)
    printed = " ".join(
        cli("inspect", "a,b=c.csv", "--label", "1,5", "--set", "drop=income", cwd=tmp_path).stdout.split()
    )
    count = (small_frame().kind == "tea").sum()
    for fact in (
        "Rows: 60",
        "Header: line 1",
        f"2 tea {count}",
        "income dropped",
        "3 categories, one-hot; 1 missing",
    ):
        assert fact in printed
    words = ["--set", "data=a,b=c.csv", "--set", "label=-1", "--agent", "greedy"]
    assert "60 rounds" in cli("compare", "TableCB-v0", *words, cwd=tmp_path).stdout


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("compare Masked-v0 --agent greedy", "Did you mean 'MaskedLinCB-v0'"),
        ("compare MaskedLinCB-v0 --agent greedy --set dim=x", "dim must be a whole number"),
        ("compare MaskedLinCB-v0 --agent greedy --set dim=200000", "above the limit"),
        ("compare MaskedLinCB-v0 --agent greedy --seeds 0", "at least 1"),
        ("compare MaskedLinCB-v0 --agent greedy --jobs 2 --scheduler x", "not both"),
        ("compare TableCB-v0 --agent greedy", "Give data="),
        ("run absent.toml", "absent.toml: No such file"),
        ("inspect . --label 0", "Is a directory"),
        ("report .", "not a results folder"),
    ],
)
@pytest.mark.slow
def test_a_mistake_gives_one_message_and_no_files(tmp_path, words, message):
    assert message in cli(*words.split(), cwd=tmp_path, status=1).stderr
    assert not list(tmp_path.iterdir())


def test_help_loads_nothing_heavy():
    code = "import hcsa_gym.cli, sys; print({'numba', 'pandas', 'scipy', 'matplotlib'} & set(sys.modules))"
    assert python(code).strip() == "set()"


@pytest.mark.slow
def test_an_install_with_nowhere_to_cache_still_runs(tmp_path):
    """Files stand where the cache folders would go, which stops even the root user."""
    shutil.copytree(ROOT / "agents", tmp_path / "agents", ignore=shutil.ignore_patterns("__pycache__"))
    for source in (tmp_path / "agents").rglob("__init__.py"):
        source.with_name("__pycache__").touch()
    code = """
import os
os.environ |= dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], os.devnull)
import agents
print(agents.__file__, agents.make("greedy", dim=1).act([[1.0]]))
"""
    assert python(code, cwd=tmp_path).split() == [str(tmp_path / "agents/__init__.py"), "0"]
    assert not list(tmp_path.rglob("*.nbi"))


def test_h_is_help():
    assert "--agent" in cli("compare", "-h").stdout
    assert cli("-h").stdout == cli("--help").stdout


@pytest.mark.parametrize("words", [["--horizon", "100"], ["--horizon=100"]])
def test_a_setting_given_as_a_flag_gets_a_hint(words):
    assert (
        "--set horizon=100" in cli("compare", "MaskedLinCB-v0", "--agent", "greedy", *words, status=2).stderr
    )


def test_a_usage_error_does_not_grow_with_its_word():
    for words in (["--seeds", "w" * 9000], ["--" + "w" * 9000]):
        assert len(cli("paper", *words, status=2).stderr) < 600


@pytest.mark.slow
@pytest.mark.parametrize("jobs", [1, 2])
def test_a_failure_inside_numpy_names_the_users_line(tmp_path, jobs):
    source = "import agents, numpy\nclass A(agents.RidgeAgent):\n def scores(self, contexts, mask):\n"
    (tmp_path / "mine.py").write_text(source + "  return numpy.linalg.inv(contexts)\n")
    words = [PROGRAM, "compare", "MaskedLinCB-v0", "--agent", "mine.A", "--seeds", "2", "--jobs", str(jobs)]
    assert "mine.py, line 4)" in cli(*words[1:], cwd=tmp_path, status=1).stderr
    whole = subprocess.run([*words, "--traceback"], cwd=tmp_path, capture_output=True, text=True).stderr
    assert "return numpy.linalg.inv(contexts)" in whole
    assert "_linalg.py" in whole


@pytest.mark.parametrize(
    ("platform", "word", "quoted"),
    [
        ("win32", r"runs\demo", r"runs\demo"),
        ("win32", r"C:\My Runs\a&b", r'"C:\My Runs\a&b"'),
        ("win32", 'a "b"\\', r'"a \"b\"\\"'),
        ("linux", "my runs", '"my runs"'),
        ("linux", "$HOME `x`", "'$HOME `x`'"),
    ],
)
def test_a_printed_command_can_be_pasted(monkeypatch, platform, word, quoted):
    monkeypatch.setattr("sys.platform", platform)
    assert shell_command(["tensorboard", word]) == f"tensorboard {quoted}"
