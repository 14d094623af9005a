"""What is too large is counted first, and gets one short line."""

import pytest

import agents
import hcsa_gym
from hcsa_gym.choices import agent_choice
from hcsa_gym.choices.syntax import parse_settings
from hcsa_gym.study.experiment import plan
from hcsa_gym.study.experiment.toml_file import read_experiment

VALUES = list(range(1, 201))
LONG = "w" * 60_000
BASE = '[[agent]]\nname = "greedy"\n[[env]]\nid = "MaskedLinCB-v0"\n'


def refused(message, function, *arguments, **keywords):
    with pytest.raises(ValueError, match=message) as caught:
        function(*arguments, **keywords)
    assert len(str(caught.value)) < 900
    assert "\n" not in str(caught.value)


def nested(depth):
    value = []
    for _ in range(depth):
        value = [value]
    return value


def test_a_grid_is_counted_before_any_of_it_is_built(tmp_path, monkeypatch):
    monkeypatch.delattr(plan, "choose_env")
    path = tmp_path / "e.toml"
    path.write_text(
        BASE + f"grid = {dict.fromkeys(['dim', 'n_arms', 'noise', 'delay'], VALUES)}".replace(":", " =")
    )
    refused("1,600,000,000 combinations, above the limit of 10,000", read_experiment, path)
    path.write_text((BASE + f"grid.dim = {VALUES}\ngrid.delay = {VALUES[:50]}\n") * 2)
    refused("20,000 envs", read_experiment, path)
    monkeypatch.delattr(agent_choice, "AgentChoice")
    for grid in (dict.fromkeys(["alpha", "sigma", "ridge"], VALUES), {"alpha": range(10**30)}):
        refused("limit of 10,000", hcsa_gym.compare, "MaskedLinCB-v0", [("oful", grid)])


def test_the_whole_work_is_counted():
    grid = [("lin_ucb", {"alpha": VALUES, "ridge": VALUES[:6]})]
    refused("1,200 configurations to rank", hcsa_gym.compare, "MaskedLinCB-v0", grid)
    refused("runs or more", hcsa_gym.compare, "MaskedLinCB-v0", grid, seeds=10_000, tune=True)
    refused("more seeds than the limit", hcsa_gym.compare, "MaskedLinCB-v0", ["greedy"], seeds=range(10**15))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x = " + "[" * 5000 + "]" * 5000, "nested deeper than the limit of 20"),
        ("x = " + "{a = " * 5000, "nested deeper"),
        ("a." * 30_000 + "a = 1", "dotted key"),
        ("[" + '"a" . ' * 30_000 + "a]", "dotted key"),
        ("#" * 2**23, "limit of 4 MiB"),
        (f"{LONG} = 1", "Unknown key"),
        (f'seeds = "{LONG}"', "seeds must be"),
        (f"{LONG} = 1\n{LONG} = 2", "not valid TOML"),
        (BASE + f"set.dim = {[1] * 9999}", "dim must be"),
        (BASE.replace("greedy", f"{LONG}.A"), "Cannot find the module"),
    ],
    ids=lambda text: text[:20],
)
def test_a_huge_file_gets_one_line(tmp_path, text, message):
    (tmp_path / "e.toml").write_text(text)
    refused(message, read_experiment, tmp_path / "e.toml")


def test_brackets_and_dots_in_text_count_for_nothing(tmp_path):
    title = "[a." * 50
    (tmp_path / "e.toml").write_text(
        f'# {title}\ntitle = \'{title}\'\n{BASE}label = """\n{title}"""\ngrid.noise = {[0.5] * 50}'
    )
    assert read_experiment(tmp_path / "e.toml").title == title


@pytest.mark.parametrize(
    "text",
    ["[" * 5000, '{"a":' * 5000, "(" * 5000, "-" * 5000 + "1", "1+" * 9000 + "1", "9" * 5000, LONG],
    ids=lambda text: text[:6],
)
def test_a_huge_flag_gets_one_line(text):
    refused("nested deeper|alpha must", hcsa_gym.compare, "MaskedLinCB-v0", [f"lin_ucb:alpha={text}"])


def test_a_huge_value_from_python_gets_one_line():
    refused("nested deeper", hcsa_gym.compare, "FixedLinCB-v0", ["greedy"], {"theta": nested(5000)})
    refused("Unknown env", hcsa_gym.compare, LONG, ["greedy"])
    refused("Unknown agent", agents.make, LONG)
    for value in (nested(5000), LONG, 10**5000, list(range(10**5))):
        refused("alpha must", agents.make, "lin_ucb", dim=2, alpha=value)


@pytest.mark.parametrize("text", ["horizon=1,000", "horizon=2,500,000", "noise=0,05"])
def test_a_comma_inside_a_number_gets_a_hint(text):
    refused("A comma separates the values of a grid", parse_settings, [text])


def test_a_doubtful_comma_makes_a_grid_and_warns():
    with pytest.warns(UserWarning, match="two horizons"):
        assert parse_settings(["horizon=2,500", "dim=10,100"]) == {"horizon": [2, 500], "dim": [10, 100]}
