"""The jobs of a set, and what they are expected to cost."""

from collections import defaultdict

from phaseless.spec import JobSpec
from phaseless_engine import preflight
from validation import cases, excited, records
from validation.case import Case
from validation.sets.assembly import Assembly
from validation.sets.definitions import Set
from validation.sets.store import Store, key_of

WHOLE_SETS_ERROR = 3e-4  # hartree, for each job


def jobs(chosen: Set) -> dict[str, JobSpec]:
    """By their keys in the store: each once, however many cases share it."""
    return {key_of(spec): spec for case in chosen.cases for spec in Assembly(case, chosen.job_error).jobs}


def estimated_seconds(chosen: Set, store: Store) -> dict[str, float]:
    """Of each job, by the model of `phaseless estimate`."""
    return {
        key: round(preflight.check(store.located(spec)).size.core_seconds, 1)
        for key, spec in jobs(chosen).items()
    }


def whole_sets() -> dict[str, Set]:
    """Also each study of excited states that has not run."""
    tables: dict[str, list[Case]] = defaultdict(list)
    for case in cases.too_large():
        tables[case.name.rpartition("/")[0]].append(case)
    finished = records.read(excited.RESULTS)
    tables.update({case.name: [case] for case in excited.cases() if case.name not in finished})
    return {name: Set(members, WHOLE_SETS_ERROR) for name, members in tables.items()}
