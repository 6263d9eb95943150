"""The mean of several runs' series, frame by frame."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields

import numpy as np

from mpitemp.arrays import Floats, Ints
from mpitemp.errors import MpitempError
from mpitemp.results.columns import Column
from mpitemp.results.series import Results, run_table

RUNS_COLUMN, ERROR_SUFFIX = "runs", "_error"


@dataclass(frozen=True, eq=False, repr=False)
class Average(Results):
    """`Results` whose every value is a mean over runs. Row n is of each run's nth frame.

    frame, step, time: those of the longest run.
    series, units, provenance, verdicts, suffixes: as in `Results`.
    runs: how many runs reach each row.
    errors: by compute, the standard error of its temperature between the runs. It is NaN where there is only one.
    """

    runs: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    errors: Mapping[str, Floats] = field(default_factory=dict)

    @classmethod
    def of(cls, mean: Results, runs: Ints, errors: Mapping[str, Floats]) -> "Average":
        """The average that has these means."""
        return cls(**{each.name: getattr(mean, each.name) for each in fields(Results)}, runs=runs, errors=errors)

    def table(self) -> dict[str, Column]:
        """The columns of the CSV file: those of `run`, with `runs` after the time and each error after its compute."""
        plain = run_table(self)
        for name in (RUNS_COLUMN, *(compute + ERROR_SUFFIX for compute in self)):
            if name in plain:
                raise MpitempError(
                    f"an average has a column {name!r}, and so has a compute.", "Give that another name."
                )
        table: dict[str, Column] = {}
        for name, column in plain.items():
            table[name] = column
            if name == "time":
                table[RUNS_COLUMN] = self.runs
            elif name in self.errors:
                table[name + ERROR_SUFFIX] = self.errors[name]
        return table
