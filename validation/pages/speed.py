"""The tables of whole jobs."""

from validation.pages.markdown import NOT_RUN, formula, origin, rounded, table
from validation.pages.stored import Stored
from validation.references import dataset
from validation.timed_jobs import HEAT_TARGET, TARGETS, comparison

_PROGRAMS = {
    "default": "Phaseless with its defaults",
    "release": "Phaseless 0.1, CISD trial",
    "trot": "trot, CISD trial, projected",
    "ipie": "ipie, Hartree–Fock trial, projected",
    "triples": "PySCF's CCSD(T)",
}


def headline(stored: Stored) -> str:
    return _times(stored, _PROGRAMS)


def whole_jobs(stored: Stored) -> str:
    parts = {"default": _PROGRAMS["default"], "preparation": "Of which preparation"} | _PROGRAMS
    results = stored.benchmark("whole_jobs")
    return _times(stored, parts) + origin(
        each for name, each in results.items() if not name.startswith("HEAT")
    )


def beside_release(stored: Stored) -> str:
    results = stored.benchmark("whole_jobs")

    def cells(system: str) -> dict[str, str]:
        found = comparison(results, system)
        return {
            "System": formula(system),
            "Default energy": str(found.energy or NOT_RUN),
            "The release's": str(found.release_energy or NOT_RUN),
            "The release's time over ours": f"{found.release / found.default:.1f}"
            if found.release and found.default
            else "",
        }

    return f"{table(list(map(cells, TARGETS)))}\n{_heat(stored)}\n\n{_plain_trial(stored)}\n"


def _times(stored: Stored, parts: dict[str, str]) -> str:
    results = stored.benchmark("whole_jobs")
    systems = {
        f"{formula(system[0].upper() + system[1:])} to {1e3 * target:g} mEh": comparison(results, system)
        for system, target in TARGETS.items()
    }
    return table(
        [
            {"Core-seconds": title}
            | {column: rounded(getattr(found, part)) for column, found in systems.items()}
            for part, title in parts.items()
        ]
    )


def _heat(stored: Stored) -> str:
    pairs = [each for name, each in stored.benchmark("whole_jobs").items() if name.startswith("HEAT/")]
    if not pairs:
        return "The HEAT molecules have not been timed beside the release."
    slower = sum(
        "unfinished" in pair["release"] or pair["release"]["seconds"] > pair["default"] for pair in pairs
    )
    return (
        f"To {1e3 * HEAT_TARGET:g} mEh, the default job ends before the release's CISD job for {slower} of the "
        f"{len(pairs)} HEAT molecules that were timed, of {len(dataset('heat'))}.\n{origin(pairs).strip()}"
    )


def _plain_trial(stored: Stored) -> str:
    """How much of a job with a Hartree–Fock trial goes to preparation, equilibration and overshooting the target."""
    if not (job := stored.benchmark("whole_jobs").get("water trimer/rhf")):
        return "The trimer's whole job with an RHF trial has not run."
    sampling = (job["seconds"] - job["preparation"]) * job["averaged"] / job["blocks"]
    needed = sampling * (job["error"] / TARGETS["water trimer"]) ** 2
    return (
        f"With an RHF trial the trimer's whole job takes {job['seconds']:.0f} core-seconds, "
        f"which is {job['seconds'] / needed:.2f} times what its variance needs."
    )
