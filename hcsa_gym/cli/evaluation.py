"""What ``hcsa-gym evaluate`` does."""

import sys
import warnings
from pathlib import Path
from typing import Any

from agents.common import replacing
from hcsa_gym.cli.logs import one_of_each, refuse_replacing
from hcsa_gym.cli.printing import show_table
from hcsa_gym.data.options import LogOptions
from hcsa_gym.errors import EstimateWarning
from hcsa_gym.offline.evaluation.evaluation import evaluate
from hcsa_gym.shell import shell_command
from hcsa_gym.study.report.evaluation import Evaluation
from hcsa_gym.study.report.markup import as_csv, printable

_OUR_PAGE = b'<meta name="generator" content="hcsa-gym">'


def evaluate_and_show(
    file: Path, policies: list[str], assignments: list[str], out: Path | None, **given: Any
) -> None:
    """Print each policy's values below the logged policy's own mean, and then the verdicts."""
    settings = one_of_each(assignments, (*LogOptions.verbatim_settings, "baseline", "history"))
    if misplaced := sorted(settings.keys() & {"data", "policies"}):
        raise ValueError(
            f"{misplaced[0]} is not a setting. Give the log first, and each policy with --policy."
        )
    settings = {"baseline": "logged"} | {key: value for key, value in given.items() if value} | settings
    if out is not None:
        out = out / "evaluation.csv" if out.is_dir() else out
        refuse_replacing(out, {"the log": file, "the history": Path(settings.get("history", file))})
    with warnings.catch_warnings(record=True) as caught:
        table = evaluate(file, policies, **settings)
    periods, has_times = table.attrs.get("periods", []), "time" in settings
    evaluation = Evaluation(table.to_dict("records"), file.name, "cost" in settings, periods, has_times)
    on_policies = [f"{row['policy']}: {row['warning']}" for row in evaluation.robust if row["warning"]]
    on_the_log = [str(warning.message) for warning in caught if warning.category is not EstimateWarning]
    for text in on_the_log:
        warnings.warn(text, stacklevel=1)
    show_table(evaluation.values_table())
    print("", *map(printable, evaluation.verdicts() + [f"Warning: {text}" for text in on_policies]), sep="\n")
    if out is not None:
        _write(evaluation, on_the_log + on_policies, out)


def _write(evaluation: Evaluation, doubts: list[str], out: Path) -> None:
    """Write the figures, and the page beside them. A name that ends in .html gets only the page."""
    from hcsa_gym.study.report.evaluation_page import evaluation_page  # Matplotlib is slow to import

    page = out if out.suffix.lower() == ".html" else out.with_suffix(".html")
    if page != out:
        with replacing(out) as file:
            file.write(as_csv(evaluation.records).encode(errors="replace"))
        print(printable(f"Figures: {out}"))
        if page.exists() and not (page.is_file() and _OUR_PAGE in page.read_bytes()[:1000]):
            warnings.warn(
                f"No page was written, since {page} is another file. Choose another --out.", stacklevel=1
            )
            return
    with replacing(page) as file:
        text = evaluation_page(evaluation, doubts, shell_command(["hcsa-gym", *sys.argv[1:]]))
        file.write(text.encode(errors="replace"))
    print(printable(f"Page: {page}"))
