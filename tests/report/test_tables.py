"""The table of agents by envs."""

import os
import shutil
import subprocess

import pytest

import hcsa_gym
from hcsa_gym.study.report.markup import latex_text
from support import Fixed, by_hand

# ruff: noqa: RUF001
ODD = [
    "50% & #1_a {b} ~^\\",
    '[x] *y* <z> |w| "q" `r` --s',
    "$5 é ñ ß ø ą ð",
    "α≤Δ ± √T² 茶 🙂",
    "A long label, " * 6,
]


def cells(markdown):
    return [
        [cell.strip() for cell in line.split("|")[1:-1]]
        for line in markdown.splitlines()
        if line.startswith("|")
    ]


def test_by_hand():
    rivals = {"worse": (Fixed, {"arm": 2}), "best": (Fixed, {"arm": 1}), "twin": (Fixed, {"arm": 4})}
    results = by_hand(rivals, env_grid={"horizon": [8, 100]})
    head, _, *rows = cells(results.table("markdown"))
    assert head == ["Agent", "horizon=8", "horizon=100"]
    assert rows == [
        ["worse", "8.00 ± 0.00", "100.0 ± 0.0"],
        ["best", "**2.00 ± 0.00**", "**25.0 ± 0.0**"],
        ["twin", "**2.00 ± 0.00**", "**25.0 ± 0.0**"],
    ]
    assert cells(results.table(transpose=True))[3] == ["horizon=100", *(row[2] for row in rows)]
    assert cells(results.table(agents="worse"))[2][1] == "**8.00 ± 0.00**"
    assert r"best & \textbf{2.00 $\pm$ 0.00} & \textbf{25.0 $\pm$ 0.0} \\" in results.table("latex")


def test_bold_and_intervals_follow_the_summary():
    results = hcsa_gym.compare("MaskedLinCB-v0", ["greedy", "hcsa_ts", "uniform"], seeds=8, horizon=500)
    shown, summary = {row[0].replace("\\", ""): row[1] for row in cells(results.table())}, results.summary()
    assert summary.verdict.tolist() == ["best mean", "no clear difference", "worse"]
    for row in summary.itertuples():
        cell = f"{row.regret_mean:.1f} ± {row.ci_high - row.regret_mean:.1f}"
        assert shown[row.agent] == {"worse": cell, "no clear difference": f"† {cell}"}.get(
            row.verdict, f"**{cell}**"
        )


def test_maths_passes_only_on_request():
    assert latex_text(r"$\alpha_1$ 5%", maths=True) == r"$\alpha_1$ 5\%"
    assert latex_text("$a_1$") == r"\$a\_1\$"
    assert latex_text("é α 茶") == r"\'{e} $\alpha$ {[}U+8336{]}"


@pytest.mark.slow
@pytest.mark.skipif(
    not (shutil.which("pdflatex") or os.environ.get("CI")), reason="pdflatex is not installed"
)
def test_pdflatex_compiles_odd_labels_within_the_page(tmp_path):
    envs = dict.fromkeys(ODD[:4], "MaskedLinCB-v0")
    results = hcsa_gym.compare(
        envs, dict.fromkeys(ODD, "lin_ts"), seeds=2, horizon=9, env_grid={"dim": [2, 3]}, out=tmp_path
    )
    tables = [results.table("latex", transpose=turned) for turned in (False, True)]
    tables += [
        (tmp_path / "tables/ranking.tex").read_text().replace("\\end{table}", "\\end{table}\\clearpage")
    ]
    source = (
        "\\documentclass{article}\\usepackage{booktabs}\\begin{document}\n"
        + "".join(tables)
        + "\\end{document}"
    )
    (tmp_path / "paper.tex").write_text(source)
    done = subprocess.run(
        ["pdflatex", "-halt-on-error", "paper.tex"], cwd=tmp_path, capture_output=True, text=True, input=""
    )
    assert done.returncode == 0, done.stdout
    assert "Overfull" not in done.stdout
