"""The table of ``evaluate`` is shown to people as verdicts in words and as figures."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from hcsa_gym.study.report.tables import Table, interval, number, rate_size

_ESTIMATORS = {"dr": "doubly robust", "snips": "self-normalised IPS", "ips": "IPS"}


class Evaluation(NamedTuple):
    """An evaluation holds the rows of a table that has a baseline."""

    records: list[dict[str, Any]]
    log_name: str
    holds_costs: bool
    periods: Sequence[dict[str, Any]] = ()  # each policy's difference in each
    has_times: bool = False

    @property
    def outcome(self) -> str:
        return "cost" if self.holds_costs else "reward"

    @property
    def baseline(self) -> str:
        name = str(self.records[0]["baseline"])
        return "the logged policy" if name == "logged" else name

    @property
    def robust(self) -> list[dict[str, Any]]:
        """Return each policy's doubly robust row, which is the one to quote."""
        return [row for row in self.records if row["estimator"] == "dr"]

    @property
    def compared(self) -> list[dict[str, Any]]:
        """Return each policy's doubly robust row, without the baseline's own."""
        return [row for row in self.robust if row["policy"] != row["baseline"] or row["difference_ci_high"]]

    def direction(self, row: dict[str, Any]) -> int:
        """Return 1 if the policy is clearly better than the baseline, -1 if clearly worse, and else 0."""
        sign = int(row["difference_ci_low"] > 0) - int(row["difference_ci_high"] < 0)
        return -sign if self.holds_costs else sign

    def verdicts(self) -> list[str]:
        """Return a sentence on how each policy compares with the baseline."""
        return [self._verdict(row) for row in self.compared]

    def values_table(self) -> Table:
        first = self.records[0]
        like = rate_size(abs(first["logged_mean"]) or max(abs(row["ci_high"]) for row in self.records))
        logged = interval(first["logged_ci_low"], first["logged_ci_high"], like)
        mean = number(first["logged_mean"], like)
        rows = [["(logged)", "its own mean", mean, logged, f"{first['rows']:,}", ""]]
        by_key = {(row["policy"], row["estimator"]): row for row in self.records}
        for policy in dict.fromkeys(row["policy"] for row in self.records):
            for index, (estimator, words) in enumerate(_ESTIMATORS.items()):
                row = by_key[policy, estimator]
                figures = [number(row["value"], like), interval(row["ci_low"], row["ci_high"], like)]
                overlap = [f"{row['effective_rows']:,.0f}", number(row["mean_weight"], 1)]
                if index == 0:
                    rows.append([policy, words, *figures, *overlap])
                else:
                    rows.append(["", words, *figures, "", ""])
        header = ["Policy", "Estimator", f"Mean {self.outcome}", "95% interval"]
        header += ["Effective rows", "Mean weight"]
        note = "Each interval holds for its policy alone: the best of many policies looks better than it is."
        if self.has_times and self.periods:
            note = f"The rows from {self.periods[0]['start']} on are scored. {note}"
        return Table(f"Policies on {self.log_name}", header, rows, "llrrrr", note, details=(4, 5))

    def _verdict(self, row: dict[str, Any]) -> str:
        policy, difference = row["policy"], row["difference"]
        low, high = row["difference_ci_low"], row["difference_ci_high"]
        if low == high == 0:
            return f"{policy} chooses as {self.baseline} does in every row."
        like = rate_size(max(abs(low), abs(high)))
        verb = "costs" if self.holds_costs else "earns"
        if not self.direction(row):
            return (
                f"No clear difference between {policy} and {self.baseline}: it {verb} from "
                f"{number(-low, like)} less to {number(high, like)} more a row (95% interval)."
            )
        ends = interval(min(abs(low), abs(high)), max(abs(low), abs(high)), like)
        quality = "better" if self.direction(row) > 0 else "worse"
        how = "more" if difference > 0 else "less"
        gap = f"it {verb} {number(abs(difference), like)} {how} a row (95% interval {ends})"
        return f"{policy} is {quality} than {self.baseline}: {gap}."
