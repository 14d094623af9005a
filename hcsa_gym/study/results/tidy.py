"""Results with one observation a row, for a user's own analysis."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from agents.common import Floats, Ints
from hcsa_gym.study.results.findings import Findings
from hcsa_gym.study.results.summary import COLUMNS, Outcome, Row
from hcsa_gym.trace import METRICS, measures


def per_seed(findings: Findings) -> pd.DataFrame:
    """Each seed's figures at the horizon."""
    parts = [
        {"seed": np.array(findings.seeds), "regret": o.regrets, "reward": o.rewards}
        for o in findings.reported
    ]
    return _joined(findings, parts, COLUMNS["per_seed"])


def curves(findings: Findings) -> pd.DataFrame:
    """Each seed's measures at each checkpoint."""
    parts = []
    seeds = findings.seeds
    for outcome in findings.reported:
        trace = findings.trace(outcome)
        known = measures(trace)
        unknown = np.full(trace.cumulative_reward.shape, np.nan)
        part = {"seed": np.repeat(seeds, len(trace.rounds)), "round": np.tile(trace.rounds, len(seeds))}
        part |= {
            key: trace.scalars.get(name, unknown).ravel() for key, name in findings.scalar_columns.items()
        }
        parts.append(part | {name: known.get(name, unknown).ravel() for name in METRICS})
    return _joined(findings, parts, [*COLUMNS["curves"], *findings.scalar_columns])


def _joined(
    findings: Findings, parts: Sequence[Mapping[str, Floats | Ints]], columns: list[str]
) -> pd.DataFrame:
    """Each reported outcome's part, with its names in front."""
    settings = findings.setting_columns
    if not parts:
        return pd.DataFrame(columns=["env", *settings[findings.envs[0].label], "agent", "params", *columns])

    def names(outcome: Outcome) -> Row:
        return {"env": outcome.env} | settings[outcome.env] | outcome.names()

    rows = np.repeat(np.arange(len(parts)), [len(part["seed"]) for part in parts])
    frame = pd.DataFrame(map(names, findings.reported)).take(rows).reset_index(drop=True)
    figures = pd.DataFrame({name: np.concatenate([part[name] for part in parts]) for name in columns})
    return pd.concat([frame, figures], axis=1)
