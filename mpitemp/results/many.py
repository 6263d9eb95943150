"""What `run_many` returns: a result for each of several runs, and their average."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, field
from typing import Any, TypeAlias

import numpy as np

from mpitemp.errors import MpitempError
from mpitemp.results.average import Average
from mpitemp.results.averaging import mean_over_runs
from mpitemp.results.columns import Column, data_frame
from mpitemp.results.display import Shown, View, aligned, counted
from mpitemp.results.evidence import Evidence, EvidenceStatus
from mpitemp.results.health import Health
from mpitemp.results.profile import Profile
from mpitemp.results.series import Proven, Provenance, Results
from mpitemp.results.statistics import estimate, profile_summary, with_error

OneRun: TypeAlias = Results | Profile | Health

RUN_COLUMN = "run"
_MOST_COMPUTES_SHOWN = 3
_WEAKEST_FIRST: tuple[EvidenceStatus, ...] = ("differs", "unverified", "consistent", "verified")


@dataclass(frozen=True, eq=False, repr=False)
class ManyRuns(Shown, Proven, Mapping[str, Any]):
    """The result of each run, by its name: `many["seed1"]` is a `Results`, a `Profile` or a `Health`.

    results: the same mapping, as a dict. A name is the argument as given, less a closing slash.
    failures: why each run that could not be read was left out, by its name.
    average: if asked for, an `Average` of the series, or one `Profile` of all the runs' energy and freedom.
    provenance: all the runs' inputs. Its `evidence` has the status of the weakest run.
    """

    results: Mapping[str, OneRun]
    failures: Mapping[str, str] = field(default_factory=dict)
    average: Average | Profile | None = None
    provenance: Provenance = field(default_factory=Provenance)

    def __getitem__(self, run: str) -> Any:
        return self.results[run]

    def __iter__(self) -> Iterator[str]:
        return iter(self.results)

    def __len__(self) -> int:
        return len(self.results)

    @property
    def ok(self) -> bool:
        """Whether every run was read, and none failed a `verify`, an `expect` or a health check."""
        return not self.failures and all(map(_is_ok, self.results.values()))

    @property
    def holds_checks(self) -> bool:
        """Whether the results are health checks."""
        return any(isinstance(result, Health) for result in self.results.values())

    def table(self) -> dict[str, Column]:
        """The columns of the CSV file: the average's; or else `run`, and then each run's rows in turn."""
        if self.average is not None:
            return self.average.table()
        tables = {name: result.table() for name, result in self.results.items()}
        lengths = {name: len(next(iter(table.values()))) for name, table in tables.items()}
        names = dict.fromkeys(column for table in tables.values() for column in table)
        if RUN_COLUMN in names:
            raise MpitempError(f"a compute would write the column {RUN_COLUMN!r}.", "Give it another name.")
        joined: dict[str, Column] = {RUN_COLUMN: tuple(name for name, rows in lengths.items() for _ in range(rows))}
        for column in names:
            joined[column] = _end_to_end([tables[run].get(column, np.full(lengths[run], np.nan)) for run in tables])
        return joined

    def to_pandas(self) -> Any:
        """A pandas DataFrame with the columns of the CSV file; for checks, a row for each finding. It needs pandas."""
        return data_frame(self.table())

    def to_json(self) -> str:
        """For health checks, the text that `mpitemp check --json` prints. Use `save` for series and profiles."""
        checks = {name: json.loads(each.to_json()) for name, each in self.results.items() if isinstance(each, Health)}
        document = {
            "format": "mpitemp check of many runs",
            "format_version": 1,
            "ok": self.ok,
            "provenance": asdict(self.provenance),
            "runs": checks,
            "failures": dict(self.failures),
        }
        return json.dumps(document, indent=2) + "\n"

    def summary(self) -> list[str]:
        """A table with each run's outcome and status, and under it what the runs come to together."""
        view = self._view()
        return [*aligned(view.table), *self._about_all()]

    def objections(self) -> list[str]:
        """The lines of each failed `verify` or `expect`, and each problem that a check found, under the run's name."""
        lines = []
        for name, result in self.results.items():
            if isinstance(result, Results):
                failed = [verdict for verdict in result.verdicts if not verdict.ok]
                lines += [f"{name}: {line}" for verdict in failed for line in verdict.lines]
            elif isinstance(result, Health):
                problems = [finding for finding in result.findings if finding.status == "problem"]
                lines += [f"{name}: {each.test}: {each.summary}. {each.advice}".rstrip() for each in problems]
        return lines

    def _view(self) -> View:
        cells = {name: self._cells(result) for name, result in self.results.items()}
        headings = list(dict.fromkeys(heading for own in cells.values() for heading in own))
        table = [[RUN_COLUMN, *headings, "status"]]
        for name, result in self.results.items():
            status = result.evidence.status if result.evidence else ""
            table.append([name, *(cells[name].get(heading, "") for heading in headings), status])
        table += [[name, *("" for _ in headings), "not read"] for name in self.failures]
        notes = [*self._about_all(), str(self.evidence)] if self.evidence else self._about_all()
        return View(counted(len(self.results) + len(self.failures), "run"), table, notes)

    def _computes_shown(self) -> list[str]:
        series = (each for each in self.results.values() if isinstance(each, Results))
        return list(dict.fromkeys(compute for results in series for compute in results))[:_MOST_COMPUTES_SHOWN]

    def _cells(self, result: OneRun) -> dict[str, str]:
        """One run's row of the table, by heading."""
        unit = f" ({result.units.temperature})" if result.units else ""
        if isinstance(result, Profile):
            known = result.temperature[np.isfinite(result.temperature)]
            span = f"{known.min():.5g} to {known.max():.5g}" if len(known) else ""
            return {"frames": f"{result.frames:,}", f"temperature{unit}": span}
        cells = {"frames": f"{len(result.frame):,}"}
        if isinstance(result, Health):
            return cells | {f"temperature{unit}": _mean_with_error(result.temperature), "outcome": result.outcome}
        shown = [compute for compute in self._computes_shown() if compute in result]
        return cells | {compute + unit: _mean_with_error(result[compute].measured) for compute in shown}

    def _about_all(self) -> list[str]:
        """The lines about the average, if there is one."""
        if isinstance(self.average, Profile):
            first, *rest = profile_summary(self.average)
            return [f"average of {counted(len(self.results), 'run')}: {first}", *rest]
        if self.average is None:
            return []
        unit = f" {self.average.units.temperature}" if self.average.units else ""
        lines = []
        for compute in list(self.average)[:_MOST_COMPUTES_SHOWN]:
            mean = mean_over_runs(np.array([estimate(self[run][compute].measured).mean for run in self]))
            text = with_error(float(mean.value), float(mean.error))
            lines.append(f"{compute}: {text}{unit} over {counted(len(self.results), 'run')}")
        return lines


def _mean_with_error(values: Any) -> str:
    mean = estimate(values)
    return with_error(mean.mean, mean.error)


def _is_ok(result: OneRun) -> bool:
    if isinstance(result, Results):
        return all(verdict.ok for verdict in result.verdicts)
    return isinstance(result, Profile) or result.ok


def _end_to_end(columns: list[Column]) -> Column:
    if isinstance(columns[0], tuple):
        return tuple(cell for column in columns for cell in column)
    return np.concatenate(columns)


def provenance_of(results: Mapping[str, OneRun], failures: Mapping[str, str]) -> Provenance:
    """The provenance of several runs together."""
    each = [result.provenance for result in results.values()]
    return Provenance(
        inputs=tuple(dict.fromkeys(path for provenance in each for path in provenance.inputs)),
        dimension=each[0].dimension,
        normalised=each[0].normalised,
        skipped=tuple(fault for provenance in each for fault in provenance.skipped),
        evidence=_weakest({name: result.evidence for name, result in results.items() if result.evidence}, failures),
    )


def _weakest(evidence: Mapping[str, Evidence], failures: Mapping[str, str]) -> Evidence:
    """The evidence for all the runs, which is no better than that of the weakest."""
    name = min(evidence, key=lambda run: _WEAKEST_FIRST.index(evidence[run].status))
    weakest, total = evidence[name], len(evidence) + len(failures)
    compared, frames = sum(each.compared for each in evidence.values()), sum(each.frames for each in evidence.values())
    unread = tuple(f"{run} could not be read." for run in failures)
    doubts = (*unread, *(f"{run}: {doubt}" for run, each in evidence.items() for doubt in each.doubts))
    if failures and weakest.ok:
        reason = (
            f"{len(failures):,} of {counted(total, 'run')} could not be read, the first being {next(iter(failures))}."
        )
        return Evidence("unverified", compared, frames, reason, doubts, weakest.sources)
    alike = sum(each.status == weakest.status for each in evidence.values())
    if weakest.status == "verified":
        reason = f"each of {counted(total, 'run')} equals its own numbers, in {compared:,} of {frames:,} frames."
    else:
        reason = f"{alike:,} of {counted(total, 'run')}. In {name}, {weakest.reason}"
    bounds = [each.bound for each in evidence.values() if each.bound is not None]
    frame_bounds = [each.frame_bound for each in evidence.values() if each.frame_bound is not None]
    if len(bounds) < total:
        return Evidence(weakest.status, compared, frames, reason, doubts, weakest.sources)
    return Evidence(weakest.status, compared, frames, reason, doubts, weakest.sources, max(bounds), max(frame_bounds))
