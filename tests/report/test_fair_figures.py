"""Nothing that we print or draw suggests more than was measured, or hides what was."""

import io
import itertools

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import hcsa_gym
from hcsa_gym.study.report import pictures
from hcsa_gym.study.report.figures import Request, draw
from support import Fixed, by_hand, cli


class Stalling(Fixed):
    """Plays the worst arm on one seed in three, and otherwise the best."""

    def __init__(self, env, seed=None):
        self.arm = 2 * (seed % 3 == 0)


def test_only_the_best_is_bold():
    results = by_hand({"steady": (Fixed, {"arm": 1}), "stalling": Stalling}, theta=(1, 0.9, 0), horizon=100)
    rows = results.table().splitlines()
    assert "| **10.00 ± 0.00** |" in next(row for row in rows if "steady" in row)
    assert "| † 33.3 ± 143.4 |" in next(row for row in rows if "stalling" in row)
    assert results.table("latex").count("textbf") == 1


@pytest.fixture(scope="module")
def two_envs():
    thetas = {"close": [1e4, 5e3, 0], "apart": [1, 0.999, 0]}
    envs = {name: ("FixedLinCB-v0", {"arms": "basis", "theta": theta}) for name, theta in thetas.items()}
    return hcsa_gym.compare(envs, [(Fixed, {"arm": [1, 2]})], seeds=3, horizon=500)


@pytest.mark.parametrize(("kind", "side"), [("regret", "y"), ("spread", "x")])
def test_each_panel_has_its_own_scale(two_envs, kind, side):
    close, apart = two_envs.plot(kind).axes
    assert [getattr(axes, f"get_{side}scale")() for axes in (close, apart)] == ["linear", "log"]
    assert ["log" in getattr(axes, f"get_{side}label")() for axes in (close, apart)] == [False, True]


@pytest.mark.parametrize("log", [None, True])
def test_no_label_is_cut_off_or_covered(two_envs, log):
    with plt.style.context(["default", pictures.STYLE]):
        figure = draw("regret", Request.of(two_envs._findings, for_report=True, log=log))  # noqa: SLF001
        boxes = [axes.get_tightbbox() for axes in figure.axes]
    assert all(box.x0 >= 0 and box.x1 <= figure.bbox.x1 for box in boxes)
    assert not boxes[0].overlaps(boxes[1])


@pytest.fixture(scope="module")
def rivals():
    names = ["lin_ucb", "lin_ucb:features=rbf", "lin_ts", "greedy", "uniform"]
    envs = [("MaskedLinCB-v0", {"noise": noise}) for noise in (0.1, 0.5, 1)]
    return hcsa_gym.compare(envs, names, seeds=2, horizon=30)


@pytest.mark.parametrize("has_axes", [False, True])
def test_a_pdf_has_truetype_fonts(rivals, has_axes):
    file = io.BytesIO()
    rivals.plot(ax=plt.subplots(1, 3)[1] if has_axes else None).savefig(file, format="pdf")
    assert b"/Type3" not in file.getvalue()
    assert b"/FontFile2" in file.getvalue()
    assert plt.rcParams["pdf.fonttype"] == 3


@pytest.mark.parametrize("layout", [None, "constrained"])
def test_in_a_papers_small_axes_the_legend_hides_nothing(rivals, layout):
    figure, panels = plt.subplots(1, 3, figsize=(6.75, 2), layout=layout)
    rivals.plot(ax=panels).draw_without_rendering()
    (box,) = [axes.get_legend().get_window_extent() for axes in panels if axes.get_legend()]
    assert not any(box.overlaps(axes.bbox) for axes in panels)
    assert box.x1 <= figure.bbox.x1
    assert min(axes.bbox.width for axes in panels) > figure.dpi


def test_a_kernel_model_has_a_colour_of_its_own(rivals):
    colours = [plt.matplotlib.colors.to_rgb(line.get_color()) for line in rivals.plot().axes[0].lines]
    assert min(np.linalg.norm(np.subtract(*pair)) for pair in itertools.combinations(colours, 2)) > 0.2


@pytest.mark.slow
def test_a_quick_suite_says_so_everywhere_and_tunes_a_grid_on_other_seeds(tmp_path):
    agents = ["--agent", "lin_ucb:alpha=0.3,30", "--agent", "greedy"]
    shown = cli(
        "suite", "--quick", "--only", "--seeds", 2, "--tune-seeds", 2, *agents, "--out", tmp_path
    ).stdout
    files = [tmp_path / "summary.csv", tmp_path / "report.html", *(tmp_path / "tables").iterdir()]
    for text in [shown, *(path.read_text() for path in files)]:
        assert "Suite version 2, quick" in text
    results = hcsa_gym.load_results(tmp_path)
    assert "quick" in results.plot("heat_map").get_suptitle()
    assert set(results.leaderboard().agent) == {"lin_ucb:alpha=0.3", "greedy"}
    assert not set(results.tuning_seeds) & set(results.seeds)
    assert "alpha=30" in set(pd.read_csv(tmp_path / "tables/tuning.csv").params)
