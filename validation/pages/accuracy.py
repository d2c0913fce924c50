"""Tables of errors against exact and published values."""

from statistics import fmean, median

from phaseless.results import Estimate
from phaseless.studies.units import PER_HARTREE
from validation.case import Case, Outcome, separation
from validation.pages.markdown import NOT_RUN, origin, rounded, table
from validation.pages.stored import Result, Stored, done, jobs_of, rms

TITLES = {
    "default/heat": "HEAT molecules",
    "default/atoms": "Second-row atoms",
    "default/n2": "Stretched N₂",
    "default/extensivity": "Five O₂, and H₃₂",
    "default/spin": "Singlet NH",
    "default/differences": "Two differences",
    "benzene": "Benzene",
    "metals": "Metal atoms, ions and oxides",
    "metal-atoms": "Metal atoms and ions",
    "metal-oxides": "Metal oxides",
    "metal-ionization": "Metals' ionization",
    "metal-dissociation": "Metal oxides' dissociation",
    "w4-11": "W4-11 atomization",
    "corrected": "Corrected cc-pVTZ atomization",
    "bh76": "BH76 barriers",
    "a24": "A24 interactions",
    "excitation": "Excited states",
    "coupled-cluster": "Water's states, as for a large molecule",
    "ionization": "Ionization energies",
    "heat/hf": "HEAT, Hartree–Fock",
    "heat/cisd": "HEAT, CISD",
    "heat/noci": "O₂, NOCI at 1e-5",
    "atoms/hf": "Atoms, Hartree–Fock",
    "atoms/noci": "Atoms, NOCI at 1e-6",
    "atoms/sci": "Carbon, 2 to 300 determinants",
    "n2/uhf": "Stretched N₂, UHF",
    "n2/rhf-uhf": "Stretched N₂, `rhf-uhf`",
    "n2/cas6-6": "Stretched N₂, CASSCF(6,6)",
    "n2/cas10-8": "Stretched N₂, CASSCF(10,8)",
    "n2/free": "The same at 3.6 bohr, free projection",
    "ipie": "H₁₀, RHF",
    "large": "Benzene, RHF",
    "cu2o2": "[Cu₂O₂]²⁺, selected CI",
    "metals/totals": "Metals, CASSCF",
    "metals/differences": "Their differences",
    "metals/cisd": "Metal atoms, CISD",
}
#: Hartree. The references have five decimals, so a smaller error cannot be seen.
ROUNDING = 5e-6


def row(case: Case, outcome: Outcome) -> str:
    """For a terminal."""
    _, *cells = _cells(Result(case, outcome, {})).items()
    return f"{case.name}: " + ", ".join(f"{key} {cell}" for key, cell in cells if cell)


def case_by_case(stored: Stored, name: str) -> str:
    results = stored.tables[name]
    return table(list(map(_cells, results))) + origin(jobs_of(results))


def errors(stored: Stored, *names: str) -> str:
    """A row for each table, over the cases of it that have run."""

    def cells(name: str) -> dict[str, str]:
        results = stored.tables[name]
        found = {"Set": TITLES[name], "Cases": count(results), "RMS error": our_error(results)}
        if finished := done(results):
            sizes = {each.name: abs(each.error or 0.0) for each in finished}
            worst, unit = max(sizes, key=sizes.__getitem__), finished[0].unit
            found["Mean absolute error"] = size(fmean(sizes.values()), unit)
            found["Largest error"] = f"{size(sizes[worst], unit)}, {worst}"
        return found

    return table(list(map(cells, names))) + _origin(stored, names)


def reproduced(stored: Stored, *names: str) -> str:
    """A row for each table, beside the published AFQMC with the same trial."""

    def cells(name: str) -> dict[str, str]:
        results = stored.tables[name]
        finished = done(results)
        apart = [
            separation(r.outcome.value, r.case.published) for r in finished if r.outcome and r.case.published
        ]
        return {
            "Set and trial": TITLES[name],
            "Cases": count(results),
            "RMS error": our_error(results),
            "Published AFQMC's": size(rms(each.published_error for each in finished), results[0].unit),
            "Error bars apart, at most": f"{max(apart):.1f}" if apart else "",
            "Core-minutes": core_minutes(results),
        }

    return table(list(map(cells, names))) + _origin(stored, names)


def curves(stored: Stored) -> str:
    def cells(result: Result) -> dict[str, str]:
        outcome, published = result.outcome, result.case.published
        assert published
        return {
            "Curve and trial": result.name,
            "Phaseless": str(outcome.value) if outcome else NOT_RUN,
            "Published AFQMC": str(published),
            "Error bars apart": f"{separation(outcome.value, published):.1f}" if outcome else "",
            "CCSD(T)": f"{outcome.coupled_cluster:.2f}" if outcome and outcome.coupled_cluster else "",
        }

    return table(list(map(cells, stored.tables["curves"]))) + _origin(stored, ("curves",))


def bias(stored: Stored, *names: str) -> str:
    groups = {TITLES[name]: stored.tables[name] for name in names}
    groups["**All**"] = [result for results in groups.values() for result in results]
    return table([{"Set": title, **honesty(results)} for title, results in groups.items()]) + _origin(
        stored, names
    )


def honesty(results: list[Result]) -> dict[str, str]:
    """How the stated bias compares with the true error. A case that states none counts as stating zero."""
    errors, biases, covered = [], [], 0
    for case, outcome, _ in done(results):
        assert outcome and case.exact
        scale = PER_HARTREE[case.unit]
        errors.append((outcome.value.mean - case.exact.mean) / scale)
        biases.append((outcome.bias or 0.0) / scale)
        covered += abs(errors[-1]) <= biases[-1] + 2 * outcome.value.error / scale + ROUNDING
    if (typical := rms(errors)) is None:
        return {"Within bias and two error bars": NOT_RUN}
    return {
        "Within bias and two error bars": f"{covered} of {len(errors)} ({covered / len(errors):.0%})",
        "Median bias / mEh": f"{1e3 * median(biases):.2f}",
        "RMS error / mEh": f"{1e3 * typical:.2f}",
        "Their ratio": f"{median(biases) / typical:.1f}" if typical > 2 * ROUNDING else "",
    }


def count(results: list[Result]) -> str:
    finished = len(done(results))
    return str(finished) if finished == len(results) else f"{finished} of {len(results)}"


def our_error(results: list[Result]) -> str:
    return size(rms(each.error for each in done(results)), results[0].unit) or NOT_RUN


def size(error: float | None, unit: str) -> str:
    return "" if error is None else f"{error:.{_decimals(unit)}f} {unit}"


def core_minutes(results: list[Result]) -> str:
    seconds = [job.get("core_seconds") for job in jobs_of(results)]
    if not seconds:
        return NOT_RUN
    return "not timed" if None in seconds else rounded(sum(filter(None, seconds)) / 60)


def _decimals(unit: str) -> int:
    return 3 if unit == "eV" else 2


def _origin(stored: Stored, names: tuple[str, ...]) -> str:
    return origin(jobs_of(result for name in names for result in stored.tables[name]))


def _cells(result: Result) -> dict[str, str]:
    case, outcome, _ = result

    def signed(error: float | None) -> str:
        return "" if error is None else f"{error:+z.{_decimals(result.unit)}f}"

    stated = outcome.bias if outcome else None
    return {
        "Case": result.name,
        "Phaseless": _shown(outcome.value) + ("" if outcome.value.reliable else "?") if outcome else NOT_RUN,
        "Reference": _shown(case.exact) if case.exact else "",
        f"Error / {result.unit}": signed(result.error),
        "Stated bias": "" if stated is None else f"{result.scale * stated:.{_decimals(result.unit)}f}",
        "CCSD(T)'s error": signed(result.coupled_cluster_error),
        "Published AFQMC's error": signed(result.published_error),
        "Core-seconds": f"{outcome.core_seconds:.0f}" if outcome and outcome.core_seconds is not None else "",
    }


def _shown(value: Estimate) -> str:
    return str(value) if value.error > 1e-6 else f"{value.mean:.5f}"
