"""A command's results either replace those that its folder already holds, or are added to them."""

import dataclasses
import json
import warnings
from collections.abc import Sequence
from itertools import compress

from agents.common import clipped, some
from hcsa_gym.choices.env_choice import EnvChoice
from hcsa_gym.study.experiment.plan import REFERENCE, Experiment, Pairing
from hcsa_gym.study.experiment.suite import row_name
from hcsa_gym.study.results.findings import Findings
from hcsa_gym.study.results.manifest import Manifest, Ran, describe_experiment, env_entry
from hcsa_gym.study.results.summary import EnvEntry, Outcome, seed_range

_MOST_REPLACED = 20


class Replacement:
    """The new command's results take the place of the earlier ones, whose traces and command stay."""

    def __init__(self, experiment: Experiment, earlier: Findings | None) -> None:
        self.experiment, self._earlier = experiment, earlier
        if earlier and (dropped := _others(earlier.listed, experiment)):
            commands = clipped(" && ".join(earlier.commands), 400)
            warnings.warn(
                f"This command drops {some(dict.fromkeys(one.label for one in dropped))} from the "
                f"report in {earlier.folder}; --add, or add=True, keeps a folder's agents. Their traces "
                f"stay, and the report lists the earlier command: {commands}",
                stacklevel=4,
            )

    def kept(self, reported: Sequence[Pairing]) -> list[tuple[EnvEntry, Outcome]]:
        """Return no earlier results, since none stay."""
        return []

    def manifest(self, ran: Ran) -> Manifest:
        """Return the manifest to write, which lists the commands that were replaced."""
        manifest = describe_experiment(self.experiment, ran)
        if earlier := self._earlier:
            commands = dict.fromkeys([*earlier.manifest.replaced, *earlier.commands])
            commands.pop(manifest.command, None)
            manifest.replaced = list(commands)[-_MOST_REPLACED:]
        return manifest


class Addition:
    """The new agents go beside the earlier ones: on the same envs and seeds, and tuned as those were."""

    def __init__(self, experiment: Experiment, earlier: Findings) -> None:
        self._earlier = earlier
        if set(experiment.seeds) != set(earlier.seeds):
            raise self._refusal(
                f"ran on the seeds {seed_range(earlier.seeds)}, not {seed_range(experiment.seeds)}"
            )
        tuning_seeds = earlier.tuning_seeds or experiment.tuning_seeds
        if experiment.tuning_seeds not in ([], tuning_seeds):
            raise self._refusal(
                f"were tuned on {len(tuning_seeds):,} seeds, not {len(experiment.tuning_seeds):,}"
            )
        if len(experiment.envs) != len(earlier.envs):
            raise self._refusal(f"ran on {len(earlier.envs):,} env(s), not {len(experiment.envs):,}")
        unmatched = list(experiment.envs)
        envs = [self._counterpart(entry, unmatched) for entry in earlier.envs]
        for agent in experiment.agents:
            before = earlier.manifest.agents.get(agent.name, agent).algorithm
            if before != agent.algorithm:
                raise ValueError(
                    f"In {earlier.folder}, {clipped(agent.name)} is {before}, not {agent.algorithm}. "
                    "Give the new agent another label."
                )
        self._staying = _others(earlier.reported, experiment)  # reading them refuses damaged traces early
        self._outdated = self._warn_of_changed_agents(experiment)
        self._warn_of_other_measures(experiment)
        winners = {(outcome.env, outcome.label) for outcome in self._staying}
        contest = [] if experiment.suite_version else earlier.tuned
        to_beat = {(o.env, o.agent): float(o.losses.mean()) for o in contest if (o.env, o.label) in winners}
        self.experiment = dataclasses.replace(
            experiment, envs=envs, seeds=earlier.seeds, tuning_seeds=tuning_seeds, to_beat=to_beat
        )

    def kept(self, reported: Sequence[Pairing]) -> list[tuple[EnvEntry, Outcome]]:
        """Return the earlier results that stay: all but the winners that new ones have beaten."""
        winners = {(pairing.env.label, pairing.agent.name) for pairing in reported}
        beaten = winners & set(self.experiment.to_beat)
        envs = {env.label: env for env in self._earlier.envs}
        tuned = {outcome.label for outcome in self._earlier.tuned}
        staying = [o for o in self._staying if (o.env, o.agent) not in beaten or o.label not in tuned]
        return [(envs[outcome.env], outcome) for outcome in staying]

    def manifest(self, ran: Ran) -> Manifest:
        """Return the manifest to write, which holds the earlier results that stay and the new ones."""
        old = self._earlier.manifest
        new = describe_experiment(self.experiment, ran)
        new.envs, new.replaced = old.envs, old.replaced
        new.maths |= old.maths
        if self._staying:
            new.measures = new.measures | old.measures
            new.has_log_checkpoints &= old.has_log_checkpoints
        new.tuning_seeds = new.tuning_seeds or old.tuning_seeds
        if not new.title:
            new.title, new.suite_caution = old.title, old.suite_caution
        if not new.file_text:
            for key in ("file_text", "band", "suite_version", "relative_to"):
                setattr(new, key, getattr(old, key))
        labels = [clipped(agent.label) for agent in self.experiment.agents]
        stays = [clipped(label) not in labels for label in old.failed_labels]
        new.failures[:0] = compress(old.failures, stays)
        new.failed_labels[:0] = compress(old.failed_labels, stays)
        new.reported[:0] = [outcome for _, outcome in self.kept(ran.reported)]
        new.tuned[:0] = _others(self._earlier.tuned, self.experiment)
        new.agents = old.agents | new.agents | {name: old.agents[name] for name in self._outdated}
        one_shape = {label: shape for label, shape in old.one_shape.items() if label not in labels}
        new.one_shape = one_shape | new.one_shape
        new.added_to = [command for command in self._earlier.commands if command != new.command]
        return new

    def _warn_of_changed_agents(self, experiment: Experiment) -> set[str]:
        """Warn of agents whose results from other code stay, and return their names."""
        staying = {outcome.agent for outcome in self._staying}
        codes = {name: one.code for name, one in self._earlier.manifest.agents.items() if name in staying}
        known = [agent for agent in experiment.agents if codes.get(agent.name)]
        changed = {agent.name for agent in known if codes[agent.name] != agent.code}
        if changed:
            warnings.warn(
                f"The code of {some(sorted(changed))}, or a library that it uses, has changed since the "
                "folder's other settings of it ran, so those results are the old code's. Run all its "
                "settings again in one command, or give the new code another label.",
                stacklevel=2,
            )
        return changed

    def _warn_of_other_measures(self, experiment: Experiment) -> None:
        """Warn of the measures that the agents which stay lack, or have from other code."""
        if not self._staying:
            return
        before = self._earlier.manifest.measures
        if lacking := [measure.name for measure in experiment.measures if measure.name not in before]:
            warnings.warn(
                f"The folder's agents ran without {some(lacking)}, so only the new ones will have that. "
                "To measure all agents, run them in one command.",
                stacklevel=2,
            )
        if changed := [one.name for one in experiment.measures if before.get(one.name, one.key) != one.key]:
            warnings.warn(
                f"The code of the measure {some(changed)} may have changed since the folder's agents ran, "
                "so their figures are the old code's. Run all agents again in one command, or give the new "
                "code another name.",
                stacklevel=2,
            )

    def _counterpart(self, old: EnvEntry, unmatched: list[EnvChoice]) -> EnvChoice:
        """Return the new command's env that gives the same rounds, under its earlier label."""
        env = next((env for env in unmatched if not _differences(old, env)), None)
        if env is None:
            nearest = min((_differences(old, env) for env in unmatched), key=len)
            raise self._refusal(
                f"ran on {clipped(old.label)}, and this command's env differs in {some(nearest)}"
            )
        unmatched.remove(env)
        if self._earlier.manifest.env_keys.get(old.label, env.key) != env.key:
            warnings.warn(
                f"The code or the arrays of {clipped(old.label)} may have changed since the folder's agents "
                "ran. If they have, run all agents again in one command.",
                stacklevel=2,
            )
        return dataclasses.replace(env, label=old.label)

    def _refusal(self, difference: str) -> ValueError:
        return ValueError(
            f"Cannot add to {self._earlier.folder}: its agents {difference}. Give the envs and seeds of its "
            f"command, or use another folder. That command was: {clipped(self._earlier.commands[0], 400)}"
        )


def _others(outcomes: list[Outcome], experiment: Experiment) -> list[Outcome]:
    """Return the outcomes that the experiment does not run again."""
    labels = {agent.label for agent in experiment.agents}
    labels |= {REFERENCE} if any(env.reference for env in experiment.envs) else set()
    return [outcome for outcome in outcomes if row_name(outcome.agent, outcome.label) not in labels]


def _differences(old: EnvEntry, env: EnvChoice) -> list[str]:
    new = env_entry(env)
    before, now = (
        json.loads(json.dumps(entry.all_settings | {"id": entry.id, "horizon": entry.horizon}))
        for entry in (old, new)
    )
    return [key for key in before | now if before.get(key) != now.get(key)]
