"""Several commands share these flags."""

from pathlib import Path
from typing import Annotated

from typer import Option

AGENT_HELP = (
    "[LABEL=]NAME[:key=v1,v2[:key=v]], with module.Class for your own. Repeat the flag for each agent."
)
Agents = Annotated[list[str] | None, Option("--agent", metavar="AGENT", help=AGENT_HELP)]
Settings = Annotated[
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
Traceback = Annotated[bool, Option("--traceback", help="On an error, show every call that led to it.")]
