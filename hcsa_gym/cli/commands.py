"""These are the commands and their flags. Each imports what it needs, so that --help stays quick."""

import re
import tomllib
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Context, Option

from agents.common import unknown
from hcsa_gym.cli import flags
from hcsa_gym.cli.usage import Group
from hcsa_gym.version import __version__

app = typer.Typer(
    help="Compare contextual bandit agents on common seeds.",
    cls=Group,
    context_settings={"help_option_names": ["-h", "--help"]},
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"hcsa-gym {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, Option("--version", callback=_show_version, help="Show the version.")] = False,
    traceback: flags.Traceback = False,
) -> None:
    pass


@app.command()
def compare(
    envs: Annotated[
        list[str], Argument(help="Each is [LABEL=]EnvId, or module:EnvId if a module registers it.")
    ],
    agents: Annotated[list[str], Option("--agent", metavar="AGENT", help=flags.AGENT_HELP)],
    settings: flags.EnvSettings = None,
    seeds: Annotated[int, Option(help="How many seeds to report.")] = 20,
    first_seed: flags.FirstSeed = None,
    tune: flags.Tune = False,
    tune_seeds: flags.TuneSeeds = None,
    out: flags.Out = None,
    jobs: flags.Jobs = None,
    scheduler: flags.Scheduler = None,
    per_seed_curves: flags.PerSeed = False,
    add: flags.Add = False,
    maths: flags.Maths = False,
    measures: flags.Measures = None,
    checkpoints: flags.Checkpoints = None,
    traceback: flags.Traceback = False,
) -> None:
    """Rank agents on one env or several."""
    from hcsa_gym.choices import env_choice, syntax
    from hcsa_gym.cli.studies import parse_checkpoints, run_and_show
    from hcsa_gym.study.execution.runner import Resources
    from hcsa_gym.study.experiment import plan

    resources = Resources(jobs, scheduler)
    grids = []
    for label, env in map(syntax.split_label, envs):
        grid = syntax.parse_settings(settings or (), env_choice.verbatim_settings(env))
        grids.append(plan.EnvGrid(env, grid, label or ""))
    reported = plan.seed_list(seeds, first_seed or 0)
    points = parse_checkpoints(checkpoints)
    experiment = plan.build_experiment(grids, agents, reported, tune, tune_seeds, maths, points, measures)
    out = out or _default_folder("_".join(str(grid.env) for grid in grids)[:100])
    run_and_show(experiment, resources, out, add, per_seed_curves)


@app.command()
def run(
    file: Annotated[Path, Argument(help="A TOML file of envs, agents and seeds.")],
    agents: flags.Agents = None,
    settings: flags.EnvSettings = None,
    seeds: flags.Seeds = None,
    first_seed: flags.FirstSeed = None,
    tune: flags.Tune = False,
    tune_seeds: flags.TuneSeeds = None,
    out: flags.Out = None,
    jobs: flags.Jobs = None,
    scheduler: flags.Scheduler = None,
    per_seed_curves: flags.PerSeed = False,
    add: flags.Add = False,
    maths: flags.Maths = False,
    measures: flags.Measures = None,
    checkpoints: flags.Checkpoints = None,
    traceback: flags.Traceback = False,
) -> None:
    """Run an experiment file. Flags add agents and measures to it, and override the rest."""
    from hcsa_gym.cli.studies import parse_checkpoints, run_and_show
    from hcsa_gym.study.execution.runner import Resources
    from hcsa_gym.study.experiment.toml_file import read_experiment

    resources = Resources(jobs, scheduler)
    overrides: dict[str, object] = {"seeds": seeds, "first_seed": first_seed, "tune_seeds": tune_seeds}
    overrides |= {"tune": tune or None, "maths": maths or None}  # a flag that is not given changes nothing
    if checkpoints is not None:
        overrides["checkpoints"] = parse_checkpoints(checkpoints)
    experiment = read_experiment(file, settings or (), agents or (), overrides, more_measures=measures)
    run_and_show(experiment, resources, out or _default_folder(file.stem), add, per_seed_curves)


@app.command()
def paper(
    agents: flags.Agents = None,
    settings: flags.EnvSettings = None,
    seeds: flags.Seeds = None,
    first_seed: flags.FirstSeed = None,
    tune_seeds: flags.TuneSeeds = None,
    out: flags.Out = None,
    jobs: flags.Jobs = None,
    scheduler: flags.Scheduler = None,
    add: flags.Add = False,
    maths: flags.Maths = False,
    measures: flags.Measures = None,
    checkpoints: flags.Checkpoints = None,
    traceback: flags.Traceback = False,
) -> None:
    """Repeat the HCSA+TS paper's experiment, whose two plots are regret and prediction_error."""
    from hcsa_gym.study.experiment.toml_file import PACKAGED

    file = PACKAGED / "paper.toml"
    where: dict[str, Any] = {"out": out, "jobs": jobs, "scheduler": scheduler, "add": add}
    where |= {"measures": measures, "checkpoints": checkpoints}
    run(file, agents, settings, seeds, first_seed, tune=True, tune_seeds=tune_seeds, maths=maths, **where)


@app.command()
def reproduce(
    name: Annotated[str | None, Argument(help="Which experiment. With none, they are listed.")] = None,
    agents: flags.Agents = None,
    settings: flags.EnvSettings = None,
    seeds: flags.Seeds = None,
    first_seed: flags.FirstSeed = None,
    out: flags.Out = None,
    jobs: flags.Jobs = None,
    scheduler: flags.Scheduler = None,
    add: flags.Add = False,
    maths: flags.Maths = False,
    measures: flags.Measures = None,
    checkpoints: flags.Checkpoints = None,
    traceback: flags.Traceback = False,
) -> None:
    """Repeat the experiment of another published paper."""
    from hcsa_gym.study.experiment.toml_file import PACKAGED

    files = {path.stem: path for path in sorted((PACKAGED / "reproductions").glob("*.toml"))}
    if name is None:
        for stem, path in files.items():
            print(f"{stem:<18} {tomllib.loads(path.read_text(encoding='utf-8'))['title']}")
    elif name not in files:
        raise ValueError(unknown("experiment", name, files))
    else:
        where: dict[str, Any] = {"out": out, "jobs": jobs, "scheduler": scheduler, "add": add}
        where |= {"measures": measures, "checkpoints": checkpoints}
        run(files[name], agents, settings, seeds, first_seed, maths=maths, **where)


@app.command()
def suite(
    agents: flags.Agents = None,
    quick: Annotated[bool, Option("--quick", help="A rough look: fewer rounds and seeds.")] = False,
    version: Annotated[
        Any, Option("--suite", parser=str, metavar="NAME", help="Which suite: 2, minimax, tables or 1.")
    ] = 2,
    only: Annotated[
        bool, Option("--only", help="Score just the agents given, against the references.")
    ] = False,
    tag: Annotated[str | None, Option(help="Run just the problems with this tag, such as clicks.")] = None,
    seeds: flags.Seeds = None,
    first_seed: flags.FirstSeed = None,
    tune_seeds: flags.TuneSeeds = None,
    out: flags.Out = None,
    jobs: flags.Jobs = None,
    scheduler: flags.Scheduler = None,
    add: flags.Add = False,
    maths: flags.Maths = False,
    traceback: flags.Traceback = False,
) -> None:
    """Score every agent, and any of yours, on the standard suite."""
    from hcsa_gym.cli.studies import run_and_show
    from hcsa_gym.study.execution.runner import Resources
    from hcsa_gym.study.experiment.bundled_suites import suite_experiment

    resources = Resources(jobs, scheduler)
    given = {"maths": maths or None, "seeds": seeds, "first_seed": first_seed, "tune_seeds": tune_seeds}
    experiment = suite_experiment(version, agents or [], quick, only, tag, given)
    name = "suite" if str(version) == "2" else f"suite-{version}"
    name += "" if tag is None else f"-{tag}"
    name += "-only" if only else ""
    name += "-quick" if quick else ""
    run_and_show(experiment, resources, out or _default_folder(name), add)


@app.command("worst-case")
def worst_case(
    agents: Annotated[list[str], Option("--agent", metavar="AGENT", help=flags.AGENT_HELP)],
    dim: Annotated[int, Option(help="The features in a context.")] = 3,
    n_arms: Annotated[int, Option(help="The arms in a round.")] = 6,
    horizon: Annotated[int, Option(help="The rounds in a run.")] = 2000,
    noise: Annotated[float, Option(help="The standard deviation of the Gaussian noise.")] = 1.0,
    contexts: Annotated[
        str, Option(metavar="KIND", help="fixed arms; sets of arms that take turns; or per_arm parameters.")
    ] = "fixed",
    sets: Annotated[int | None, Option(help="How many sets or contexts take turns; usually 3.")] = None,
    budget: Annotated[int, Option(help="The runs that each agent's search may play.")] = 8000,
    seed: Annotated[int, Option(help="Of the search, and of the seeds that are reported.")] = 0,
    out: flags.Out = None,
    jobs: flags.Jobs = None,
    scheduler: flags.Scheduler = None,
    traceback: flags.Traceback = False,
) -> None:
    """Search for each agent's worst instance, which gives a lower bound on its worst case."""
    from hcsa_gym.cli.studies import search_and_show
    from hcsa_gym.study.execution.runner import Resources
    from hcsa_gym.study.search.instance import Space
    from hcsa_gym.study.search.stages import Search

    resources = Resources(jobs, scheduler)
    search = Search.checked(agents, Space.checked(dim, n_arms, horizon, noise, contexts, sets), budget, seed)
    search_and_show(search, resources, out or _default_folder("worst-case"))


@app.command()
def report(
    folder: Annotated[Path, Argument(help="A results folder.")],
    measure: Annotated[
        str, Option(help="Also print simple_regret, prediction_error, a measure, or what agents logged.")
    ] = "regret",
    relative_to: Annotated[str | None, Option(metavar="AGENT", help="Print it in % of that agent's.")] = None,
    last: Annotated[int | None, Option(help="The rounds of simple_regret; 500 unless given.")] = None,
    traceback: flags.Traceback = False,
) -> None:
    """Rebuild a folder's report, figures and tables from its traces."""
    from hcsa_gym.cli.studies import report_and_show

    report_and_show(folder, measure, relative_to, last)


@app.command()
def inspect(
    context: Context,
    file: flags.File,
    label: flags.Label = None,
    action: flags.Action = None,
    reward: flags.Reward = None,
    cost: flags.Cost = None,
    propensity: flags.Propensity = None,
    available: flags.Available = None,
    cluster: flags.Cluster = None,
    time: flags.Time = None,
    maturity: flags.Maturity = None,
    items: flags.Items = None,
    round: flags.Round = None,
    chosen: flags.Chosen = None,
    settings: flags.Settings = None,
    traceback: flags.Traceback = False,
) -> None:
    """Show how a table or a log is understood."""
    from hcsa_gym.cli.inspection import inspect_file

    inspect_file(file, settings or [], _roles_in(context))


@app.command()
def evaluate(
    context: Context,
    file: flags.File,
    policies: Annotated[
        list[str] | None, Option("--policy", metavar="POLICY", help=flags.POLICY_HELP)
    ] = None,
    baseline: Annotated[str | None, Option(metavar="POLICY", help=flags.BASELINE_HELP)] = None,
    action: flags.Action = None,
    reward: flags.Reward = None,
    cost: flags.Cost = None,
    propensity: flags.Propensity = None,
    available: flags.Available = None,
    cluster: flags.Cluster = None,
    time: flags.Time = None,
    maturity: flags.Maturity = None,
    items: flags.Items = None,
    round: flags.Round = None,
    chosen: flags.Chosen = None,
    floor: Annotated[
        float, Option(help="The least chance of each arm on offer, under an agent or a saved policy.")
    ] = 0.0,
    history: Annotated[
        Path | None, Option(metavar="FILE", help="An earlier log, from which agents learn too.")
    ] = None,
    adaptive: Annotated[bool, Option("--adaptive", help="The logging agent was learning.")] = False,
    trusted: flags.Trusted = None,
    settings: flags.Settings = None,
    out: Annotated[
        Path | None, Option(help="Write the figures to this CSV file, and a page with plots beside it.")
    ] = None,
    traceback: flags.Traceback = False,
) -> None:
    """Off-policy evaluation: estimate from a log whether policies beat a baseline."""
    from hcsa_gym.cli.evaluation import evaluate_and_show

    distinct = list(dict.fromkeys(policies or ["uniform"]))
    given = {
        "adaptive": adaptive,
        "baseline": baseline,
        "trusted": trusted,
        "floor": floor,
        "history": history,
    }
    evaluate_and_show(file, distinct, settings or [], out, **given, **_roles_in(context))


@app.command()
def fit(
    context: Context,
    file: flags.File,
    agent: Annotated[str, Option(help="NAME[:key=value], or module.Class.")] = "auto",
    label: flags.Label = None,
    action: flags.Action = None,
    reward: flags.Reward = None,
    cost: flags.Cost = None,
    propensity: flags.Propensity = None,
    available: flags.Available = None,
    cluster: flags.Cluster = None,
    time: flags.Time = None,
    maturity: flags.Maturity = None,
    items: flags.Items = None,
    round: flags.Round = None,
    chosen: flags.Chosen = None,
    settings: flags.Settings = None,
    seed: Annotated[int, Option(help="Of the rows' order, and of the agent.")] = 0,
    out: Annotated[Path, Option(help="The policy's file.")] = Path("policy.npz"),
    overwrite: flags.Overwrite = False,
    traceback: flags.Traceback = False,
) -> None:
    """Fit a policy to a log or a table, save it, and show what it does."""
    from hcsa_gym.cli.policies import fit_and_save

    fit_and_save(file, agent, settings or [], seed, out, overwrite, _roles_in(context))


@app.command()
def choose(
    policy: Annotated[Path, Argument(help="A saved policy.")],
    file: flags.File,
    available: Annotated[
        str | None, Option(metavar="COLUMN", help=f"{flags.AVAILABLE_HELP} Or arms, as in bus,bike.")
    ] = None,
    floor: Annotated[float, Option(help="The least chance of each arm on offer.")] = 0.0,
    explore: Annotated[bool, Option(help="Draw as the agent would, or else give its best guess.")] = True,
    explain: Annotated[
        bool, Option("--explain", help="Also show what the policy does on these rows.")
    ] = False,
    settings: flags.Settings = None,
    seed: Annotated[int | None, Option(help="Of the draws, which are otherwise new each time.")] = None,
    trusted: flags.Trusted = None,
    out: Annotated[Path | None, Option(help="The CSV file to write; else it is printed.")] = None,
    overwrite: flags.Overwrite = False,
    traceback: flags.Traceback = False,
) -> None:
    """Add a policy's action and its propensity to each row of a file."""
    from hcsa_gym.cli.policies import choose_and_write

    choose_and_write(
        policy, file, settings or [], out, overwrite,
        available=available, floor=floor, explore=explore, explain=explain, seed=seed, trusted=trusted,
    )  # fmt: skip


@app.command()
def log(
    env: Annotated[str, Argument(help="An env's id, or module:EnvId if a module registers it.")],
    agent: Annotated[str, Option(help="NAME[:key=value], or module.Class.")] = "uniform",
    settings: flags.Settings = None,
    seed: Annotated[int, Option(help="Of the env and of the agent.")] = 0,
    out: Annotated[Path, Option(help="The CSV file to write.")] = Path("log.csv"),
    candidates: Annotated[
        bool, Option("--candidates", help="Give each arm on offer a row of its own.")
    ] = False,
    overwrite: flags.Overwrite = False,
    traceback: flags.Traceback = False,
) -> None:
    """Write one run as a log with true propensities."""
    from hcsa_gym.cli.logs import write_log

    write_log(env, agent, settings or [], seed, out, overwrite, "candidates" if candidates else None)


@app.command("list")
def list_choices(
    name: Annotated[str | None, Argument(help="One env or agent to explain in full.")] = None,
) -> None:
    """List the envs and agents, with their settings and defaults."""
    from hcsa_gym.cli.listing import explain, list_all

    print(list_all() if name is None else explain(name))


def _default_folder(name: str) -> Path:
    return Path("runs") / (re.sub(r"[^\w-]", "_", name) or "results")


def _roles_in(context: Context) -> dict[str, object]:
    """Return the flags that were given and that are named as a setting of a table or a log."""
    from hcsa_gym.data.options import Role

    names = {"items", "maturity", *(role.setting for role in Role)}
    return {name: value for name, value in context.params.items() if name in names and value is not None}
