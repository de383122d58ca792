"""Holds a prediction against the run that it should have found, for the studies of error bars. Needs numpy."""

from dataclasses import dataclass
from typing import Any

import numpy as np

Summary = dict[str, Any]

# Errors are shares of the true figure, or of this floor if that is larger.
FLOORS = {"fct_mean": 0.0, "fct_p50": 0.0, "fct_p99": 0.0, "queue_delay_mean": 1e-3, "drop_rate": 1e-3}
HEADINGS = "Mean `fct` | Median `fct` | p99 `fct` | Queue delay | Drop rate"


@dataclass(frozen=True)
class Trial:
    name: str
    full: Summary
    predicted: Summary

    def rows(self, metric: str) -> tuple[dict[str, float], float]:
        """The predicted row and the true value. A link's metric is that of the link with the longest queue."""
        delays = [row for row in self.full["metrics"] if row["metric"] == "queue_delay_mean"]
        name = "all" if metric.startswith("fct") else max(delays, key=lambda row: row["value"] or 0)["name"]
        predicted, full = (
            next(row for row in summary["metrics"] if (row["name"], row["metric"]) == (name, metric))
            for summary in (self.predicted, self.full)
        )
        return predicted, full["value"]

    def error(self, metric: str) -> float:
        row, truth = self.rows(metric)
        return 100 * (row["value"] - truth) / max(truth, FLOORS[metric])

    def covers(self, metric: str) -> bool:
        row, truth = self.rows(metric)
        return row["low"] <= truth <= row["high"]

    def half_width(self, metric: str) -> float:
        row, truth = self.rows(metric)
        return 50 * (row["high"] - row["low"]) / max(truth, FLOORS[metric])

    def share(self, cost: str) -> float:
        return float(self.predicted[cost] / self.full[cost])

    def warnings(self) -> list[str]:
        return [warning["code"] for warning in self.predicted["warnings"]]

    def cells(self) -> list[str]:
        return [f"{self.error(metric):+.0f}{'' if self.covers(metric) else ' (out)'}" for metric in FLOORS]


def errors(group: list[Trial]) -> list[str]:
    """The median, the 90th percentile and the largest."""
    sizes = ([abs(trial.error(metric)) for trial in group] for metric in FLOORS)
    return [" / ".join(f"{size:.{int(size < 9.95)}f}" for size in np.percentile(all, [50, 90, 100])) for all in sizes]


def coverage(group: list[Trial]) -> list[str]:
    """The share of bars that hold, and their median half-width."""
    shares = (np.mean([trial.covers(metric) for trial in group]) for metric in FLOORS)
    widths = (np.median([trial.half_width(metric) for trial in group]) for metric in FLOORS)
    return [f"{share:.0%} (±{width:.{int(width < 9.95)}f}%)" for share, width in zip(shares, widths, strict=True)]
