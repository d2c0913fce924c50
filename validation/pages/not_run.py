"""What has not run, with the cost that is stored for it in the estimates."""

from collections.abc import Collection

from validation.pages import large_molecules
from validation.pages.accuracy import TITLES
from validation.pages.markdown import formula, rounded, table
from validation.pages.stored import Stored, done
from validation.sets import definitions

_WHOLE_SETS = {
    "all-w4-11": "All 140 of W4-11, with CISD in aug-cc-pVTZ and aug-cc-pVQZ",
    "all-a24": "All 24 of A24, with RHF in aug-cc-pVTZ",
    "all-metals": "All 46 metal systems in vdz and vtz, with CASSCF",
}


def not_run(stored: Stored) -> str:
    estimates, lines = stored.benchmark("estimates"), {}

    def hours(name: str, jobs: Collection[str]) -> str:
        seconds = estimates.get(name, {}).get("jobs", {})
        return (
            rounded(sum(seconds[job] for job in jobs) / 3600)
            if set(jobs) <= set(seconds)
            else "not estimated"
        )

    for name in definitions.sets():
        results = stored.tables[name]
        if left := len(results) - len(done(results)):
            jobs = {key for result in results for key, job in result.jobs.items() if not job}
            lines[f"{TITLES[name]}: {left} of {len(results)} cases"] = hours(name, jobs)
    clusters = {f"water{n}": f"{n} waters, fragments" for n in large_molecules.CLUSTERS}
    for name, title in (large_molecules.JOBS | clusters).items():
        if name not in stored.benchmark("large_molecules"):
            lines[title] = hours("large_molecules", [name])
    unfinished = (each.case.name for each in stored.tables["excitation"] if not each.outcome)
    states = {name: f"Excited states of {formula(name.partition('/')[2])}" for name in unfinished}
    for name, title in (states | _WHOLE_SETS).items():
        lines[title] = (
            rounded(estimates[name]["core_seconds"] / 3600) if name in estimates else "not estimated"
        )
    rows = [{"What": title, "Estimated core-hours": cost} for title, cost in lines.items()]
    return table(rows)
