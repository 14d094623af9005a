"""Several commands share these flags."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

AGENT_HELP = (
    "[LABEL=]NAME[:key=v1,v2[:key=v]], with module.Class for your own. Repeat the flag for each agent."
)
Agents = Annotated[list[str] | None, Option("--agent", metavar="AGENT", help=AGENT_HELP)]
EnvSettings = Annotated[
    list[str] | None, Option("--set", metavar="KEY=VALUE", help="An env setting; v1,v2 runs each.")
]
Seeds = Annotated[int | None, Option(help="How many seeds to report.")]
FirstSeed = Annotated[int | None, Option(help="The first of them; 0 unless given.")]
Tune = Annotated[bool, Option("--tune", help="Choose each agent's setting on seeds kept apart.")]
TuneSeeds = Annotated[int | None, Option(help="How many seeds to tune on. Implies --tune.")]
Out = Annotated[
    Path | None, Option(help="The results folder; one in runs/ unless given. Its stored work is reused.")
]
Jobs = Annotated[int | None, Option(help="Local processes; all cores unless given.")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler.")]
PerSeed = Annotated[bool, Option("--per-seed-curves", help="Also write each seed's curves to TensorBoard.")]
Add = Annotated[bool, Option("--add", help="Keep the folder's agents, and put these beside them.")]
Maths = Annotated[bool, Option("--maths", help="Draw $...$ in labels as maths.")]
Measures = Annotated[
    list[str] | None,
    Option(
        "--measure",
        metavar="MEASURE",
        help="Also take estimation_error, coverage, least_eigenvalue, arm_shares, arm_estimates, or "
        "[LABEL=]module.function for your own. Repeat the flag for each.",
    ),
]
Checkpoints = Annotated[
    str | None, Option(metavar="COUNT", help="The most points in a curve, or log for logarithmic ones.")
]
Traceback = Annotated[bool, Option("--traceback", help="On an error, show every call that led to it.")]

# Those of the commands on one table or log.
POLICY_HELP = (
    "uniform, an arm, a column of choices, columns of chances such as chance_*, a saved Policy (.npz), or an "
    "agent, which is trained on other rows. arm:, column: or agent: in front settles a doubt. Repeat the "
    "flag for each policy."
)
BASELINE_HELP = "What to compare each with: any policy, best_arm, or logged, which is the default."
_PROPENSITY_HELP = "The chance that it had: a column; each arm's, as in a=0.8,b=0.2; one number; or uniform."
AVAILABLE_HELP = "The arms on offer: a column of lists, or a pattern such as available_*."
File = Annotated[Path, Argument(help="A CSV, xlsx, Parquet, ARFF, LIBSVM or JSON Lines file.")]
Label = Annotated[str | None, Option(help="In a table, the column of classes: a name, or an index from 0.")]
Action = Annotated[str | None, Option(metavar="COLUMN", help="In a log, the arm that was shown.")]
Reward = Annotated[str | None, Option(metavar="COLUMN", help="Its reward.")]
Cost = Annotated[str | None, Option(metavar="COLUMN", help="In place of a reward, where less is better.")]
Propensity = Annotated[str | None, Option(metavar="COLUMN", help=_PROPENSITY_HELP)]
Available = Annotated[str | None, Option(metavar="COLUMN", help=AVAILABLE_HELP)]
Cluster = Annotated[str | None, Option(metavar="COLUMN", help="The user, if one may fill many rows.")]
Time = Annotated[str | None, Option(metavar="COLUMN", help="When each row happened: dates, or numbers.")]
Maturity = Annotated[
    str | None, Option(metavar="LENGTH", help="Leave out the rows within this time of the last, such as 7d.")
]
Items = Annotated[
    str | None, Option(metavar="FILE", help="The arms' features, with the action as their key.")
]
Round = Annotated[str | None, Option(metavar="COLUMN", help="If each row is a candidate, its round.")]
Chosen = Annotated[str | None, Option(metavar="COLUMN", help="In a log of candidates, 1 in the row shown.")]
Settings = Annotated[
    list[str] | None, Option("--set", metavar="KEY=VALUE", help="Any other setting, such as drop=id.")
]
Trusted = Annotated[
    list[str] | None,
    Option(
        "--trust",
        metavar="MODULE.NAME",
        help="A class or function of your own to import, which a saved policy may then run. Repeat the flag "
        "for each.",
    ),
]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace that file if it exists.")]
