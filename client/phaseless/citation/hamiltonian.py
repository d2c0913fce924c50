"""The sentences on the Hamiltonian: basis, core and factorization, and what was added to the sampled energy."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from phaseless.citation.paragraph import Paragraph, cite, counted, escaped, listed, number, span
from phaseless.extras import entry_point
from phaseless.results import JobInfo, System
from phaseless.subject import subject_of

COMPARISONS = {
    "mp2": "MP2",
    "ccsd": "CCSD",
    "eom-ccsd": "EOM-CCSD",
    "ccsd(t)": f"CCSD(T){cite('raghavachari1989')}",
    "fci": "full CI",
}


@dataclass(frozen=True)
class PyscfSource:
    """The PySCF object that a job's integral file was made from. `basis` is None unless it has one name."""

    method: str
    basis: str | None
    elements: tuple[str, ...]
    frozen: int
    fitted: bool  # whether its own density fitting was used

    @classmethod
    def of(cls, source: Any, system: System) -> "PyscfSource":
        mol, mean_field = source.mol, getattr(source, "_scf", source)
        fitting = getattr(source, "with_df", None) or getattr(mean_field, "with_df", None)
        return cls(
            method=type(source).__name__,
            basis=mol.basis if isinstance(mol.basis, str) and mol.natm else None,
            elements=tuple(sorted({mol.elements[atom] for atom in range(mol.natm) if mol.atom_charge(atom)})),
            frozen=(mol.nelectron - sum(system.electrons)) // 2,
            # A fitting that may be made for the Coulomb term alone is not used.
            fitted=bool(fitting)
            and not (hasattr(mean_field, "xc") or getattr(mean_field, "only_dfj", False)),
        )


def describe(paragraph: Paragraph, origin: PyscfSource | None) -> None:
    if origin:
        _describe_origin(paragraph, origin)
    else:
        elements = sorted({element for job in paragraph.jobs.values() for element in _elements(job)})
        paragraph.add_for_each(lambda job: _basis(paragraph, job, elements))
        paragraph.add_for_each(_relativity)
        paragraph.add_for_each(_field)
        paragraph.add_for_each(_core)
        paragraph.add_for_each(_factorization)
    systems = [job.system for job in paragraph.jobs.values() if job.system]
    paragraph.add(
        f"The correlated problem had {counted((sum(system.electrons) for system in systems), 'electron')} "
        f"in {counted((system.orbitals for system in systems), 'orbital')}."
    )
    paragraph.add_for_each(_natural_orbitals)
    paragraph.add_for_each(_fragments)


def describe_additions(paragraph: Paragraph) -> None:
    paragraph.add_for_each(_basis_correction)
    paragraph.add_for_each(_comparisons)


def _describe_origin(paragraph: Paragraph, origin: PyscfSource) -> None:
    (job,) = paragraph.jobs.values()
    basis = f" in the {_named(paragraph, origin.basis, origin.elements)[0]} basis" if origin.basis else ""
    frozen = f"{counted([origin.frozen], 'orbital')} frozen" if origin.frozen else "no orbital frozen"
    paragraph.add(
        f"The Hamiltonian was that of a PySCF {escaped(origin.method)} calculation{basis}, with {frozen}."
    )
    if origin.fitted:
        paragraph.add("The two-electron integrals were density-fitted.")
    elif origin.elements:  # and not a model, which has its own
        paragraph.add(_cholesky(job))
    paragraph.note(
        "Add what else the PySCF object held, such as an ECP, X2C, a fitting set or a basis with no single name."
    )


def basis_of(paragraph: Paragraph, jobs: Sequence[JobInfo]) -> str:
    """The name of the basis that these jobs share, with its references."""
    elements = sorted({element for job in jobs for element in _elements(job)})
    return _basis(paragraph, jobs[0], elements).removeprefix("The basis was ").removesuffix(".")


def _basis(paragraph: Paragraph, job: JobInfo, elements: list[str]) -> str:
    """A study's members cite a basis for the elements of them all, so that one sentence serves."""
    if (table := job.spec.basis_table) is None:
        paragraph.note("An integral file does not tell its molecule, basis or frozen core. Add them.")
        return "The Hamiltonian was read from an integral file."
    bases, replaced = _by_element(paragraph, table.name, elements, default=table.file is None)
    potentials, stated = _by_element(paragraph, table.ecp, elements, default=table.ecp_file is None)
    for name, parts in ((table.file, bases), (table.ecp_file, potentials)):
        if name:
            parts.append("read from a file")
            paragraph.note("A basis or an ECP was read from a file, which may hold both. Add its reference.")
    sentence = f"The basis was {listed(bases)}"
    if potentials and (stated or table.ecp_file):
        sentence += f", and the effective core potential {listed(potentials)}"
    # A set brings the ECPs that it was made for, on the elements for which no other is named.
    if own := [
        element for element in replaced if element not in stated and _name_for(table.ecp, element) != "none"
    ]:
        sentence += f", with the set's own effective core potential on {listed(own)}"
    return f"{sentence}."


def _name_for(names: str | Mapping[str, str] | None, element: str, default: bool = True) -> str | None:
    if not isinstance(names, Mapping):
        return names and names.lower()
    by_key = {key.lower(): name.lower() for key, name in names.items()}
    return by_key.get(element.lower(), by_key.get("default") if default else None)


def _by_element(
    paragraph: Paragraph, names: str | Mapping[str, str] | None, elements: list[str], default: bool
) -> tuple[list[str], list[str]]:
    """A phrase for each set that is used, and the elements on which those sets have an ECP."""
    users: dict[str, list[str]] = {names: []} if isinstance(names, str) and not elements else {}
    for element in elements:
        if (name := _name_for(names, element, default)) not in (None, "none"):
            users.setdefault(str(name), []).append(element)
    phrases, replaced = [], []
    for name, used in users.items():
        phrase, with_potential = _named(paragraph, name, tuple(used))
        phrases.append(phrase if used == elements else f"{phrase} on {listed(used)}")
        replaced += with_potential
    return phrases, replaced


def _named(paragraph: Paragraph, name: str, elements: tuple[str, ...]) -> tuple[str, list[str]]:
    """The set's usual name with its references, and the elements on which it has an ECP."""
    look_up = entry_point("phaseless.converters", "basis_references", "Citing a basis set", "chemistry")
    found = look_up(name, elements)
    paragraph.entries |= found.bibtex
    if not found.bibtex:
        paragraph.note(f"No reference is known for the set {name}. Add it.")
    keys = [*found.bibtex, *["pritchard2019"] * found.from_exchange]
    return f"{escaped(found.name)}{cite(*keys)}", found.with_potential


def _elements(job: JobInfo) -> list[str]:
    return re.findall("[A-Z][a-z]?", subject_of(job).formula or "")


def _relativity(job: JobInfo) -> str | None:
    if job.spec.hamiltonian.relativity == "none":
        return None
    return f"Scalar relativity was included by the spin-free one-electron X2C Hamiltonian{cite('dyall2001')}."


def _field(job: JobInfo) -> str | None:
    if not (field := job.spec.hamiltonian.electric_field):
        return None
    return "A uniform electric field of $({:g}, {:g}, {:g})$ atomic units was applied.".format(*field)


def _core(job: JobInfo) -> str | None:
    frozen = job.system.frozen_core if job.system else 0
    if frozen:
        return f"The frozen core had {counted([frozen], 'orbital')}."
    return None if job.spec.hamiltonian.file else "No orbital was frozen."


def _factorization(job: JobInfo) -> str | None:
    settings = job.spec.hamiltonian
    if settings.file:  # whose own vectors may have been used
        return None
    if isinstance(settings.density_fitting, str):
        return f"The two-electron integrals were density-fitted with the set {escaped(settings.density_fitting)}."
    if settings.density_fitting:
        return f"The two-electron integrals were density-fitted with an AutoAux set{cite('stoychev2017')}."
    if job.fragments:
        return "The two-electron integrals were density-fitted with an even-tempered set."
    return _cholesky(job)


def _cholesky(job: JobInfo) -> str:
    return (
        f"The two-electron integrals were factorized by a modified Cholesky decomposition{cite('purwanto2011')} "
        f"with a threshold of {number(job.spec.hamiltonian.cholesky_threshold)} hartree."
    )


def _natural_orbitals(job: JobInfo) -> str | None:
    if not (job.system and job.system.dropped_virtuals):
        return None
    return (
        f"Virtual natural orbitals of MP2 with occupations below {span([job.spec.hamiltonian.virtual_threshold])} "
        f"had been dropped{cite('taube2005')}, and their share of the MP2 energy was added back."
    )


def _fragments(job: JobInfo) -> str | None:
    if not job.fragments:
        return None
    return (
        f"The correlation energy was summed over local fragments{cite('kurian2023')}, defined by intrinsic atomic "
        f"orbitals{cite('knizia2013')}. Each kept its virtual natural orbitals down to an occupation of "
        f"{span([job.spec.hamiltonian.local_threshold])} and its occupied ones to ten times that, and MP2 made up "
        "for the rest."
    )


def _basis_correction(job: JobInfo) -> str | None:
    if job.basis_correction is None:
        return None
    return (
        f"The distance to the basis limit was estimated by the density-based correction{cite('loos2019')} with the "
        f"PBE functional, and by CABS singles{cite('adler2007')} for the mean field."
    )


def _comparisons(job: JobInfo) -> str | None:
    methods = [COMPARISONS.get(method, escaped(method)) for method in job.compare]
    return f"The same Hamiltonian was also solved by {listed(methods)}." if methods else None
