"""The commands on one table or log. Each imports what it needs, so that --help stays quick."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Context, Option

from hcsa_gym.cli.flags import Traceback

_POLICY = (
    "uniform, an arm, a column of choices, columns of chances such as chance_*, a saved Policy (.npz), or an "
    "agent, which is trained on other folds. arm:, column: or agent: in front settles a doubt. Repeat the "
    "flag for each policy."
)
_BASELINE = "What to compare each with: any policy, best_arm, or logged, which is the default."
_PROPENSITY = "The chance that it had: a column; each arm's, as in a=0.8,b=0.2; one number; or uniform."
_AVAILABLE = "The arms on offer: a column of lists, or a pattern such as available_*."
File = Annotated[Path, Argument(help="A CSV, xlsx, Parquet, ARFF, LIBSVM or JSON Lines file.")]
Label = Annotated[str | None, Option(help="In a table, the column of classes: a name, or an index from 0.")]
Action = Annotated[str | None, Option(metavar="COLUMN", help="In a log, the arm that was shown.")]
Reward = Annotated[str | None, Option(metavar="COLUMN", help="Its reward.")]
Cost = Annotated[str | None, Option(metavar="COLUMN", help="In place of a reward, where less is better.")]
Propensity = Annotated[str | None, Option(metavar="COLUMN", help=_PROPENSITY)]
Available = Annotated[str | None, Option(metavar="COLUMN", help=_AVAILABLE)]
Cluster = Annotated[str | None, Option(metavar="COLUMN", help="The user, if one may fill many rows.")]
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


def inspect(
    context: Context,
    file: File,
    label: Label = None,
    action: Action = None,
    reward: Reward = None,
    cost: Cost = None,
    propensity: Propensity = None,
    available: Available = None,
    cluster: Cluster = None,
    items: Items = None,
    round: Round = None,
    chosen: Chosen = None,
    settings: Settings = None,
    traceback: Traceback = False,
) -> None:
    """Show how a table or a log is understood."""
    from hcsa_gym.cli.inspection import inspect_file

    inspect_file(file, settings or [], _roles_in(context))


def evaluate(
    context: Context,
    file: File,
    policies: Annotated[list[str] | None, Option("--policy", metavar="POLICY", help=_POLICY)] = None,
    baseline: Annotated[str | None, Option(metavar="POLICY", help=_BASELINE)] = None,
    action: Action = None,
    reward: Reward = None,
    cost: Cost = None,
    propensity: Propensity = None,
    available: Available = None,
    cluster: Cluster = None,
    items: Items = None,
    round: Round = None,
    chosen: Chosen = None,
    adaptive: Annotated[bool, Option("--adaptive", help="The logging agent was learning.")] = False,
    trusted: Trusted = None,
    settings: Settings = None,
    out: Annotated[
        Path | None, Option(help="Write the figures to this CSV file, and a page with plots beside it.")
    ] = None,
    traceback: Traceback = False,
) -> None:
    """Off-policy evaluation: estimate from a log whether policies beat a baseline."""
    from hcsa_gym.cli.evaluation import evaluate_and_show

    distinct = list(dict.fromkeys(policies or ["uniform"]))
    given = {"adaptive": adaptive, "baseline": baseline, "trusted": trusted}
    evaluate_and_show(file, distinct, settings or [], out, **given, **_roles_in(context))


def fit(
    context: Context,
    file: File,
    agent: Annotated[str, Option(help="NAME[:key=value], or module.Class.")] = "auto",
    label: Label = None,
    action: Action = None,
    reward: Reward = None,
    cost: Cost = None,
    propensity: Propensity = None,
    available: Available = None,
    cluster: Cluster = None,
    items: Items = None,
    round: Round = None,
    chosen: Chosen = None,
    settings: Settings = None,
    seed: Annotated[int, Option(help="Of the rows' order, and of the agent.")] = 0,
    out: Annotated[Path, Option(help="The policy's file.")] = Path("policy.npz"),
    overwrite: Overwrite = False,
    traceback: Traceback = False,
) -> None:
    """Fit a policy to a log or a table, save it, and show what it does."""
    from hcsa_gym.cli.policies import fit_and_save

    fit_and_save(file, agent, settings or [], seed, out, overwrite, _roles_in(context))


def choose(
    policy: Annotated[Path, Argument(help="A saved policy.")],
    file: File,
    available: Annotated[
        str | None, Option(metavar="COLUMN", help=f"{_AVAILABLE} Or arms, as in bus,bike.")
    ] = None,
    floor: Annotated[float, Option(help="The least chance of each arm on offer.")] = 0.0,
    explore: Annotated[bool, Option(help="Draw as the agent would, or else give its best guess.")] = True,
    explain: Annotated[
        bool, Option("--explain", help="Also show what the policy does on these rows.")
    ] = False,
    settings: Settings = None,
    seed: Annotated[int | None, Option(help="Of the draws, which are otherwise new each time.")] = None,
    trusted: Trusted = None,
    out: Annotated[Path | None, Option(help="The CSV file to write; else it is printed.")] = None,
    overwrite: Overwrite = False,
    traceback: Traceback = False,
) -> None:
    """Add a policy's action and its propensity to each row of a file."""
    from hcsa_gym.cli.policies import choose_and_write

    choose_and_write(
        policy, file, settings or [], out, overwrite,
        available=available, floor=floor, explore=explore, explain=explain, seed=seed, trusted=trusted,
    )  # fmt: skip


def log(
    env: Annotated[str, Argument(help="An env's id, or module:EnvId if a module registers it.")],
    agent: Annotated[str, Option(help="NAME[:key=value], or module.Class.")] = "uniform",
    settings: Settings = None,
    seed: Annotated[int, Option(help="Of the env and of the agent.")] = 0,
    out: Annotated[Path, Option(help="The CSV file to write.")] = Path("log.csv"),
    candidates: Annotated[
        bool, Option("--candidates", help="Give each arm on offer a row of its own.")
    ] = False,
    overwrite: Overwrite = False,
    traceback: Traceback = False,
) -> None:
    """Write one run as a log with true propensities."""
    from hcsa_gym.cli.logs import write_log

    write_log(env, agent, settings or [], seed, out, overwrite, "candidates" if candidates else None)


def _roles_in(context: Context) -> dict[str, object]:
    """Return the flags that were given and that are named as the setting of a role, or of the items."""
    from hcsa_gym.data.options import Role

    names = {"items", *(role.setting for role in Role)}
    return {name: value for name, value in context.params.items() if name in names and value is not None}
