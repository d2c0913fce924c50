"""The sentences on the trial wavefunction. They follow what the trial turned out to be, not what was asked for."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from phaseless.citation.paragraph import Paragraph, cite, counted, escaped, listed, span
from phaseless.results import JobInfo

_MEAN_FIELDS = {"rhf": "restricted", "rohf": "restricted open-shell", "uhf": "unrestricted"}
_PURE_SPIN = 1e-3  # of ⟨S²⟩

# Jobs whose trials agree in these get one sentence, with the range of their sizes.
_Jobs = Sequence[JobInfo]
_DEFINING = ("kind", "form", "reference", "functional", "optimized", "kappa")


def describe(paragraph: Paragraph) -> None:
    def definition(job: JobInfo) -> tuple[object, ...]:
        return *(job.trial.get(key) for key in _DEFINING), _guide(job)

    def sentence(job: JobInfo) -> str | None:
        if not job.blocks:
            if not job.spec.trial.is_sampled:
                return "Nothing was sampled."
            return "One determinant is exact, so nothing was sampled."
        alike = [other for other in paragraph.sampled if definition(other) == definition(job)]
        kind = str(job.trial.get("kind", job.spec.trial.kind))
        if job.spec.trial.file:
            paragraph.note("The trial came from a file or a PySCF object. Add how it was made.")
        if kind not in _TRIALS:
            paragraph.note(f"Describe the trial of kind {kind}.")
            return f"The trial wavefunction was of the kind {escaped(kind)}."
        if (guide := _guide(job)) is None:
            return f"The trial wavefunction was {_TRIALS[kind](alike)}."
        return f"The energy was measured with {_TRIALS[kind](alike)}, on a walk guided by {guide}."

    paragraph.add_for_each(sentence)
    paragraph.add_for_each(_spin_projection)
    paragraph.add_for_each(_watched)


def _watched(job: JobInfo) -> str | None:
    if job.blocks and job.state and job.state.root:
        return "The walk's overlap with the lower states of its symmetry was monitored for a collapse."
    return None


def _guide(job: JobInfo) -> str | None:
    guide = job.trial.get("guide")
    if guide == "cisd":
        return f"its expansion up to double excitations{cite('mahajan2024')}"
    if guide == "single excitations":
        return "its leading single excitations"
    if guide == "determinant":
        return "a single determinant"
    return None if guide is None else "the leading determinants of that list"


def _spin_projection(job: JobInfo) -> str | None:
    """A restricted trial is a pure spin state anyway."""
    spin = abs(job.system.electrons[0] - job.system.electrons[1]) / 2 if job.system else 0
    trial = job.trial
    determinant = (
        trial.get("kind") in ("uhf", "ks", "oomp2", "self-consistent")
        or trial.get("form") == "single determinant"
    )
    mixed = determinant and trial.get("spin_squared", 0) > spin * (spin + 1) + _PURE_SPIN
    unrestricted = mixed or trial.get("kind") in ("rhf-uhf", "ghf")
    unrestricted |= not determinant and trial.get("reference") == "uhf"
    if job.blocks and unrestricted and job.spec.sampling.spin_projection:
        return f"The walkers were kept in a pure spin state{cite('purwanto2008')}."
    return None


def _values(jobs: _Jobs, key: str) -> list[Any]:
    return [job.trial[key] for job in jobs]


def _determinants(jobs: _Jobs) -> str:
    return counted(((job.system and job.system.determinants) or 1 for job in jobs), "determinant")


def _reference(jobs: _Jobs) -> str:
    reference = _MEAN_FIELDS.get(jobs[0].trial.get("reference", ""))
    return f" from {reference} Hartree--Fock" if reference else ""


def _active_space(jobs: _Jobs) -> str:
    electrons = counted(map(sum, _values(jobs, "active_electrons")), "electron")
    return f"{electrons} in {counted(_values(jobs, 'active_orbitals'), 'orbital')}"


def _hartree_fock(jobs: _Jobs) -> str:
    return f"the {_MEAN_FIELDS[jobs[0].trial['kind']]} Hartree--Fock determinant"


def _kohn_sham(jobs: _Jobs) -> str:
    return f"the Kohn--Sham determinant of the functional {escaped(jobs[0].trial['functional'])}"


def _oomp2(jobs: _Jobs) -> str:
    return (
        f"the determinant of regularized orbital-optimized MP2{cite('lee2018')}, with $\\kappa$ = "
        f"{span(_values(jobs, 'kappa'))} hartree$^{{-1}}$"
    )


def _self_consistent(jobs: _Jobs) -> str:
    return (
        f"the determinant of the walk's own natural orbitals{cite('qin2016', 'shi2021')}, after "
        f"{counted(_values(jobs, 'iterations'), 'iteration')} that started{_reference(jobs)}"
    )


def _cisd(jobs: _Jobs) -> str:
    if "ccsd_energy" not in jobs[0].trial:
        return f"the exact wavefunction of two electrons, in the form of CISD{cite('mahajan2024')}"
    return f"the CISD expansion of the CCSD wavefunction{_reference(jobs)}{cite('mahajan2024')}"


def _ccsd(jobs: _Jobs) -> str:
    return f"the size-extensive perturbative estimator{cite('linked2026')} of a CCSD wavefunction{_reference(jobs)}"


def _casscf(jobs: _Jobs) -> str:
    method = "CASSCF" if jobs[0].trial.get("optimized") else "CASCI"
    return f"a list{cite('mahajan2022')} of {_determinants(jobs)} from {method} with {_active_space(jobs)}"


def _selected_ci(jobs: _Jobs) -> str:
    thresholds = [job.trial["threshold"] for job in jobs if "threshold" in job.trial]
    details = [f"a threshold of {span(thresholds)} hartree"] if len(thresholds) == len(jobs) else []
    details += ["optimized orbitals"] if jobs[0].trial.get("optimized") else []
    return (
        f"a list{cite('mahajan2022')} of {_determinants(jobs)} from heat-bath selected CI{cite('holmes2016')} with "
        f"{listed([_active_space(jobs), *details])}"
    )


def _noci(jobs: _Jobs) -> str:
    return (
        f"a non-orthogonal expansion in {_determinants(jobs)}, selected from a walk{cite('sukurma2025')} that "
        f"started{_reference(jobs)}, at a threshold $\\varepsilon$ of {span(_values(jobs, 'epsilon'))}"
    )


def _from_file(jobs: _Jobs) -> str:
    forms = {
        "single determinant": "a single determinant",
        "determinant list": f"a list of {_determinants(jobs)}{cite('mahajan2022')}",
        "non-orthogonal": f"a non-orthogonal expansion in {_determinants(jobs)}",
        "cisd": f"a CISD expansion{cite('mahajan2024')}",
    }
    return forms[jobs[0].trial["form"]]


_TRIALS: Mapping[str, Callable[[_Jobs], str]] = {
    **dict.fromkeys(_MEAN_FIELDS, _hartree_fock),
    "ghf": lambda jobs: (
        f"the real generalized Hartree--Fock determinant{cite('lee2022')}, with collinear walkers"
    ),
    "ks": _kohn_sham,
    "oomp2": _oomp2,
    "self-consistent": _self_consistent,
    "cisd": _cisd,
    "ccsd": _ccsd,
    "eom-ccsd": lambda jobs: f"the perturbative estimator{cite('linked2026')} of an EOM-CCSD wavefunction",
    "casscf": _casscf,
    "sci": _selected_ci,
    "noci": _noci,
    "rhf-uhf": lambda jobs: "a combination of the RHF determinant, the UHF one and its spin-flipped partner",
    "file": _from_file,
}
