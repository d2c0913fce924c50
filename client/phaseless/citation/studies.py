"""The sentences on how a study combines its members."""

from collections.abc import Callable, Mapping, Sequence

from phaseless.citation.hamiltonian import COMPARISONS, basis_of
from phaseless.citation.paragraph import Paragraph, cite, escaped, listed, number
from phaseless.results import JobInfo
from phaseless.studies.composite import Extra
from phaseless.studies.results import StudyInfo
from phaseless.studies.spec import DERIVATIVES


def describe(paragraph: Paragraph, study: StudyInfo, jobs: Sequence[JobInfo]) -> None:
    spec = study.spec
    if spec.study == "interaction" or spec.fragments or spec.counterpoise is not None:
        correction = "no counterpoise correction"
        if spec.counterpoise is not False:
            correction = f"the counterpoise correction{cite('boys1970')}"
        paragraph.add(f"The interaction energy is that of the complex less its fragments, with {correction}.")
    if spec.method:
        _describe_composite(paragraph, study, jobs)
    if sentence := _KINDS.get(spec.study):
        paragraph.add(sentence(study))
    if study.energy:
        noun = "energy" if spec.study in DERIVATIVES else "result"
        paragraph.add(f"The {noun} is ${study.energy}$ hartree.")
    if study.corrected_energy:
        paragraph.add(f"With the basis correction it is ${study.corrected_energy}$ hartree.")


def _describe_composite(paragraph: Paragraph, study: StudyInfo, jobs: Sequence[JobInfo]) -> None:
    def basis(point: int) -> str:
        pairs = zip(study.members, jobs, strict=True)
        return basis_of(paragraph, [job for member, job in pairs if member.point == point])

    spec = study.spec
    name, bases = str(spec.method), listed(map(basis, range(len(spec.bases or ()))))
    paragraph.add(
        f"The difference of AFQMC from {COMPARISONS[name]} in that basis was added to the basis limit of "
        f"{name.upper()}, from {bases}."
    )
    if spec.core_basis:
        paragraph.add(
            f"Core correlation was added as the difference of {name.upper()} with all electrons and with the frozen "
            f"core, in {basis(Extra.VALENCE.point(spec))}."
        )


def _basis_limit(study: StudyInfo) -> str:
    mean_field = "is that of the largest basis"
    if len(study.points) > 2 and study.spec.mean_field != "largest":
        mean_field = "was extrapolated exponentially from the three largest bases, where it converges so"
    return (
        f"The correlation energy was extrapolated to the basis limit as $n^{{-3}}$ in the cardinal number"
        f"{cite('helgaker1997')}, and the mean-field energy {mean_field}."
    )


def _form(study: StudyInfo) -> str:
    powers = study.spec.powers or (1,)
    if powers == (1,):
        return "a linear fit"
    return f"a fit with the power{'s' * (len(powers) > 1)} {listed(map(number, powers))}"


def _timestep_limit(study: StudyInfo) -> str:
    steps = listed(map(number, study.spec.timesteps or ()))
    return f"The energy was extrapolated to zero time step from steps of {steps} hartree$^{{-1}}$, by {_form(study)}."


def _trial_limit(study: StudyInfo) -> str:
    return (
        f"The energy was extrapolated to the limit of the trial from {len(study.points)} points, by {_form(study)} "
        f"in {escaped(study.axis)}."
    )


def _optimization(study: StudyInfo) -> str:
    outcome = "was optimized" if study.coordinates else "was moved, without converging,"
    return (
        f"The geometry {outcome} by Newton steps, with gradients from central finite differences and the "
        "Hartree--Fock Hessian."
    )


_KINDS: Mapping[str, Callable[[StudyInfo], str]] = {
    "scan": lambda study: f"The curve has {len(study.points)} points.",
    "excitation": lambda study: "Each excitation energy is the difference of two independent calculations.",
    "basis_limit": _basis_limit,
    "timestep_limit": _timestep_limit,
    "trial_limit": _trial_limit,
    "gradient": lambda study: "The gradient is from central finite differences of the energy.",
    "optimization": _optimization,
    "frequencies": lambda study: (
        "The harmonic frequencies are from central finite differences of the energy."
    ),
    "response": lambda study: "The dipole moment and the polarizability are from finite electric fields.",
}
