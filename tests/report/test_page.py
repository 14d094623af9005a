import csv
import re
import shutil

import hcsa_gym
from hcsa_gym.report.style import styles
from support import cli

HOSTILE = "=<script>$x^$ & 5%_|[red]/../y"


def test_the_report_is_self_contained_and_rebuilds_alike(tmp_path):
    hcsa_gym.compare("MaskedLinCB-v0", ["lin_ts:scale=0.1,1", "greedy"], None, 3, tmp_path, horizon=100)
    page = (tmp_path / "report.html").read_text()
    assert re.findall(r'(?:src|href)="(?!data:)', page) == []
    assert (
        "hcsa-gym compare MaskedLinCB-v0 --set horizon=100 --agent lin_ts:scale=0.1,1 --agent greedy" in page
    )
    figures = {
        f"{name}.{kind}"
        for name in ("regret", "prediction_error", "spread", "sensitivity")
        for kind in ("png", "pdf")
    }
    shutil.rmtree(tmp_path / "figures")
    (tmp_path / "report.html").unlink()
    cli("report", tmp_path)
    assert (tmp_path / "report.html").read_text() == page
    assert {path.name for path in (tmp_path / "figures").iterdir()} == figures


def test_a_users_text_stays_text(tmp_path):
    out = tmp_path / "out"
    hcsa_gym.compare("MaskedLinCB-v0", {HOSTILE: "greedy"}, None, 2, out, horizon=20)
    assert "=&lt;script&gt;$x^$ &amp; 5%" in (out / "report.html").read_text()
    assert next(csv.DictReader((out / "summary.csv").read_text().splitlines()))["agent"] == "'" + HOSTILE
    assert r"\$x\textasciicircum{}\$ \& 5\%\_" in (out / "tables/ranking.tex").read_text()
    assert r"\<script\>\$x^\$ \& 5%\_\|" in (out / "tables/ranking.md").read_text()
    assert HOSTILE in cli("report", out).stdout
    assert [path.parent.parent for path in tmp_path.rglob("events.*")] == [out / "tensorboard"]


def test_an_agent_keeps_its_colour_whatever_its_company():
    crowd = styles(["mine", "lin_ucb", "hcsa_ts", "yours", "greedy"])
    assert crowd["lin_ucb"] == styles(["lin_ucb"])["lin_ucb"]
    assert len({style.colour for style in crowd.values()}) == 5
