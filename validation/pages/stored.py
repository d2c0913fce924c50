"""All stored results, with the suite's, the sets' and the excited states' in one shape."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from phaseless.results import Estimate
from validation import case, cases, excited, records, timed_jobs
from validation.case import Case, Outcome
from validation.records import Record
from validation.references import dataset
from validation.sets import definitions, store
from validation.sets.assembly import Assembly


class Result(NamedTuple):
    """A case, its outcome once it has run, and the stored jobs that it rests on. Errors are in `unit`."""

    case: Case
    outcome: Outcome | None
    jobs: dict[str, Record]

    @property
    def name(self) -> str:
        return self.case.name.rpartition("/")[2]

    @property
    def unit(self) -> str:
        return "mEh" if self.case.unit == "hartree" else self.case.unit

    @property
    def scale(self) -> float:
        return 1e3 if self.case.unit == "hartree" else 1.0

    @property
    def error(self) -> float | None:
        return self._less_exact(self.outcome.value.mean if self.outcome else None)

    @property
    def coupled_cluster_error(self) -> float | None:
        computed = self.outcome.coupled_cluster if self.outcome else None
        return self._less_exact(self.case.coupled_cluster if computed is None else computed)

    @property
    def published_error(self) -> float | None:
        return self._less_exact(self.case.published.mean if self.case.published else None)

    def _less_exact(self, value: float | None) -> float | None:
        return (
            None if value is None or self.case.exact is None else self.scale * (value - self.case.exact.mean)
        )


class Stored:
    """`folder` holds the benchmarks' results."""

    def __init__(self, folder: Path = records.FOLDER) -> None:
        self._folder = folder

    def benchmark(self, name: str) -> dict[str, Record]:
        return records.read(self._folder / f"{name}.json")

    @cached_property
    def tables(self) -> dict[str, list[Result]]:
        """By the part of a case's name before its last slash."""
        tables = defaultdict(list)
        for result in (*_suite(), *_sets(), *_excited(), self._benzene()):
            tables[result.case.name.rpartition("/")[0]].append(result)
        metal = [each for each in tables["metals"] if each.name not in ("O", "O+")]
        return {
            **tables,
            "metal-atoms": [each for each in metal if not each.name.endswith("O")],
            "metal-oxides": [each for each in metal if each.name.endswith("O")],
        }

    def _benzene(self) -> Result:
        results, values = self.benchmark("whole_jobs"), dataset("benzene")["benzene"].values
        energy, jobs = (
            timed_jobs.comparison(results, "benzene").energy,
            timed_jobs.default_jobs(results, "benzene"),
        )
        return Result(
            Case(
                "benzene/benzene", {}, values["cisd"], values["exact"], coupled_cluster=values["ccsd(t)"].mean
            ),
            Outcome(value=energy) if energy else None,
            {name: job | {"core_seconds": job["seconds"]} for name, job in jobs.items()},
        )


def done(results: Iterable[Result]) -> list[Result]:
    return [result for result in results if result.outcome]


def jobs_of(results: Iterable[Result]) -> list[Record]:
    """Each once, however many of the finished cases share it."""
    return list({key: job for result in done(results) for key, job in result.jobs.items()}.values())


def rms(errors: Iterable[float | None]) -> float | None:
    """None unless every one is known."""
    listed = list(errors)
    known = [error for error in listed if error is not None]
    return math.hypot(*known) / math.sqrt(len(known)) if known and len(known) == len(listed) else None


def _suite() -> Iterator[Result]:
    stored, outcomes = records.read(case.RESULTS), case.load(case.RESULTS)
    for each in cases.suite():
        yield Result(
            each, outcomes.get(each.name), {each.name: stored[each.name]} if each.name in stored else {}
        )


def _sets() -> Iterator[Result]:
    """A job that has not run is there too, with an empty record."""
    energies, entries = store.Store(), records.read(store.PATH)
    for chosen in definitions.sets().values():
        for each in chosen.cases:
            assembly = Assembly(each, chosen.job_error)
            keys = map(store.key_of, assembly.jobs)
            jobs = {key: {"core_seconds": 0.0} | entries[key] if key in entries else {} for key in keys}
            yield Result(each, assembly.outcome(energies), jobs)


def _excited() -> Iterator[Result]:
    """Each state of a study counts as a case."""
    stored = records.read(excited.RESULTS)
    for study in excited.cases():
        table, _, molecule = study.name.partition("/")
        references = dataset("quest_ionization" if table == "ionization" else "quest")[molecule].values
        for number, exact in enumerate(references.values()):
            if study.name not in stored:
                yield Result(Case(study.name, {}, exact=exact, unit="eV"), None, {})
                continue
            row = stored[study.name]["rows"][number]
            value = Estimate(mean=row["energy"][0], error=row["energy"][1])
            yield Result(
                Case(f"{study.name} {row['state'].partition(' (')[0]}".strip(), {}, exact=exact, unit="eV"),
                Outcome(value=value, bias=row["bias"], coupled_cluster=row.get("eom-ccsd")),
                {study.name: stored[study.name]},
            )
