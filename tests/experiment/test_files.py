import pytest

from hcsa_gym.study.experiment.toml_file import PACKAGED, read_experiment

TEXT = """title = "Größe"
seeds = 3
tune = true
set = { horizon = 50 }

[[env]]
id = "MaskedLinCB-v0"
grid = { dim = [2, 3] }

[[agent]]
name = "lin_ts"
set = { ridge = 2 }
grid = { scale = [0.1, 1] }
"""


def read(tmp_path, raw, *more):
    (tmp_path / "e.toml").write_bytes(raw)
    return read_experiment(tmp_path / "e.toml", *more)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
def test_reads_the_same_however_it_is_saved(tmp_path, encoding, line_end):
    experiment = read(tmp_path, TEXT.replace("\n", line_end).encode(encoding))
    assert [(env.label, env.horizon) for env in experiment.envs] == [
        (f"MaskedLinCB-v0 dim={d}", 50) for d in (2, 3)
    ]
    assert [agent.label for agent in experiment.agents] == [f"lin_ts:ridge=2:scale={s}" for s in (0.1, 1)]
    assert (experiment.title, experiment.seeds, len(experiment.tuning_seeds)) == ("Größe", [0, 1, 2], 3)


def test_flags_replace_a_grid(tmp_path):
    assert [env.layout.dim for env in read(tmp_path, TEXT.encode(), ["dim=7"]).envs] == [7]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("seeds", "sedes", "Did you mean 'seeds'"),
        ("= 3", '= "3"', "seeds must be"),
        ("= 3", "= 0", "at least 1"),
        ("= 3", "= ", "not valid TOML.*line 2"),
        ("[[env]]", "[env]", "double brackets"),
        ("Masked", "Maskd", r"\[\[env\]\] 1.*Did you mean 'MaskedLinCB-v0'"),
        ("[2, 3]", "[2, 0]", r"\[\[env\]\] 1.*dim must be"),
        ("[2, 3]", "[]", "empty"),
        ("[2, 3]", "2", "must be a list"),
        ("ridge", "scale", "both set and in the grid"),
        ("set = { ridge = 2 }", "ridge = 2", r"\[\[agent\]\] 1.*Settings go in set"),
        ('name = "lin_ts"', "", "needs name"),
    ],
)
def test_a_mistake_is_named(tmp_path, old, new, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, TEXT.replace(old, new).encode())


def test_the_papers_experiment():
    experiment = read_experiment(PACKAGED / "paper.toml")
    assert [(env.layout.dim, env.layout.n_arms) for env in experiment.envs] == [
        (10, 20),
        (30, 20),
        (10, 30),
        (30, 30),
    ]
    assert (len(experiment.agents), len(experiment.seeds), len(experiment.tuning_seeds)) == (17, 20, 20)
