"""The tables of docs/sets.md, and the estimated cost of what has not run."""

import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from phaseless.spec import JobSpec
from phaseless_engine import preflight
from validation import page
from validation.case import Case, Outcome
from validation.sets.assembly import Assembly
from validation.sets.definitions import Set
from validation.sets.store import Store, key_of

PATH = Path(__file__).parents[2] / "docs/sets.md"

_SUMMARY = re.compile(r"(<!-- summary -->\n).*?(<!-- end -->)", re.DOTALL)


def outcomes(chosen: Set, store: Store) -> dict[str, Outcome]:
    found = {case.name: Assembly(case, chosen.job_error).outcome(store) for case in chosen.cases}
    return {name: outcome for name, outcome in found.items() if outcome}


def jobs(chosen: Set) -> list[JobSpec]:
    """Each once, however many cases share it."""
    specs = (spec for case in chosen.cases for spec in Assembly(case, chosen.job_error).jobs)
    return list({key_of(spec): spec for spec in specs}.values())


def estimated_seconds(specs: Sequence[JobSpec], store: Store) -> float:
    """By the model of `phaseless estimate`."""
    return sum(preflight.check(store.located(spec)).size.core_seconds for spec in specs)


def filled(text: str, sets: Mapping[str, Set], store: Store) -> str:
    found = {name: outcomes(chosen, store) for name, chosen in sets.items()}
    rows = [["Set", "Cases run", "RMS error", "Mean absolute error", "CCSD(T)'s RMS error", "Core-minutes"]]
    rows += [["---"] * len(rows[0]), *(_row(name, sets[name], found[name], store) for name in sets)]
    summary = "".join(f"| {' | '.join(row)} |\n" for row in rows)
    cases = [case for chosen in sets.values() for case in chosen.cases]
    text = page.filled(text, cases, {name: each for table in found.values() for name, each in table.items()})
    return _SUMMARY.sub(lambda match: match[1] + summary + match[2], text)


def _row(name: str, chosen: Set, found: Mapping[str, Outcome], store: Store) -> list[str]:
    done = [(case, found[case.name]) for case in chosen.cases if case.name in found]
    count = f"{len(done)} of {len(chosen.cases)}"
    if not done:
        return [f"`{name}`", count, *["not run"] * 4]
    scale, unit = (1e3, "mEh") if done[0][0].unit == "hartree" else (1, done[0][0].unit)
    ours = [scale * _error(case, outcome.value.mean) for case, outcome in done]
    theirs = [
        scale * _error(case, outcome.coupled_cluster) for case, outcome in done if outcome.coupled_cluster
    ]
    stored = map(store.find, jobs(chosen._replace(cases=[case for case, _ in done])))
    return [
        f"`{name}`",
        count,
        f"{_rms(ours):.2f} {unit}",
        f"{sum(map(abs, ours)) / len(ours):.2f} {unit}",
        f"{_rms(theirs):.2f} {unit}" if len(theirs) == len(ours) else "not computed",
        f"{sum(job.core_seconds for job in stored if job) / 60:.1f}",
    ]


def _error(case: Case, value: float) -> float:
    assert case.exact is not None
    return value - case.exact.mean


def _rms(errors: Sequence[float]) -> float:
    return math.sqrt(sum(error**2 for error in errors) / len(errors))
