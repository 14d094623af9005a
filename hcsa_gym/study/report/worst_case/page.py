"""A search's report.html is written here, with the figures, tables and instances beside it."""

import base64
from pathlib import Path

from matplotlib.figure import Figure

from hcsa_gym.choices.syntax import numbered
from hcsa_gym.shell import shell_command
from hcsa_gym.study.report.dashboard import plain_name
from hcsa_gym.study.report.markup import as_csv, as_latex, as_markdown, rendered
from hcsa_gym.study.report.page import write_files
from hcsa_gym.study.report.pictures import Picture, picture_of, report_style
from hcsa_gym.study.report.worst_case import account, figures
from hcsa_gym.study.report.worst_case.experiment_file import experiment_text
from hcsa_gym.study.search.case import COLUMNS
from hcsa_gym.study.search.stages import Found
from hcsa_gym.version import __version__


def write_report(found: Found, folder: Path, command: str) -> None:
    """Replace the folder's earlier report. The caller holds the folder's lock."""
    names = _file_names([agent.label for agent in found.search.agents])
    instances = {label: f"instances/{name}.toml" for label, name in names.items()}
    table = account.summary_table(found)
    texts = {"summary.csv": as_csv([case.row() for case in found.ranked], COLUMNS)}
    texts |= {"tables/summary.md": as_markdown([table]), "tables/summary.tex": as_latex([table])}
    for case in found.cases:
        texts[instances[case.agent.label]] = experiment_text(case.agent, case.instance, case.seeds, False)
    for agent, breakdown in found.breakdowns.items():
        texts[instances[agent.label]] = experiment_text(agent, breakdown.instance, breakdown.seeds, True)
    pictures = _pictures(found, names)
    images = [(picture, base64.b64encode(picture.thumbnail).decode()) for picture in pictures]
    texts["report.html"] = rendered(
        "worst_case/report",
        title="The worst cases found",
        failures=[str(breakdown.error) for breakdown in found.breakdowns.values()],
        table=table,
        ranking=images[0] if images else None,
        cases=zip(found.ranked, images[1:], strict=False),
        account=account,
        repeat={
            label: shell_command(["hcsa-gym", "run", folder / path]) for label, path in instances.items()
        },
        command=command,
        version=__version__,
    )
    files = {name: text.encode(errors="replace") for name, text in texts.items()}
    for picture in pictures:
        files |= {f"figures/{picture.name}.png": picture.png, f"figures/{picture.name}.pdf": picture.pdf}
    write_files(folder, files)


def _pictures(found: Found, names: dict[str, str]) -> list[Picture]:
    """Return the ranking, and then each case in its order."""
    if not found.cases:
        return []
    with report_style():
        figure = Figure(layout="constrained")
        figures.draw_ranking(figure, found)
        pictures = [picture_of(figure, "ranking", "Each agent's worst regret found, and its typical one.")]
        for case in found.ranked:
            figure = Figure(layout="constrained")
            figures.draw_case(figure, case)
            caption = "The instance, what the agent played on it, and the regret of single runs."
            pictures.append(picture_of(figure, f"instance_{names[case.agent.label]}", caption))
    return pictures


def _file_names(labels: list[str]) -> dict[str, str]:
    cleaned = (plain_name(label).strip(".") or "_" for label in labels)
    return dict(zip(labels, numbered(cleaned, separator="~"), strict=True))
