"""What a job of fragments may ask for."""

from phaseless.errors import InputError
from phaseless.spec import Files, JobSpec
from phaseless_engine.chemistry import outline
from phaseless_engine.chemistry.outline import Survey


def obstacle(spec: JobSpec) -> tuple[str, str] | None:
    """The first field of the spec that fragments cannot serve, and why."""
    trial = spec.trial
    other_trial = trial.kind not in ("auto", "ccsd") or trial.treatment not in (None, "ccsd")
    only_energy = "they give only the energy"
    lowest = "they start from the lowest restricted mean field"
    reasons = {
        "trial.treatment" if trial.treatment else "trial.kind": other_trial and "their trial is 'ccsd'",
        "trial.file": trial.file and "each solves its own CCSD",
        "trial.occupations": trial.occupations and lowest,
        "trial.reference": trial.reference in ("hf", "uhf") and lowest,
        "estimators": spec.estimators and only_energy,
        "sampling.back_propagation_time": spec.sampling.back_propagation_time and only_energy,
        "sampling.method": spec.sampling.method != "phaseless" and "their walks are phaseless",
        "compare": set(spec.compare) - {"mp2"} and "only MP2 is solved for the whole molecule",
        "basis_correction": spec.basis_correction and "it needs the whole molecule's factorized integrals",
        "partners": spec.partners and "their orbitals change by jumps, so walks cannot be correlated",
        "mean_field_hessian": spec.mean_field_hessian and only_energy,
    }
    return next(((field, why) for field, why in reasons.items() if isinstance(why, str)), None)


def survey(spec: JobSpec, files: Files, memory_bytes: float | None = None) -> Survey:
    """That of the whole molecule, without the limits of its coupled cluster. Raises `InputError`."""
    if found := obstacle(spec):
        field, why = found
        raise InputError(
            f"cannot be used with the local fragments of hamiltonian.local_threshold: {why}", field
        )
    plain = {"kind": "rhf" if spec.trial.reference == "rhf" else "rohf"}
    return outline.survey(spec.updated({"trial": plain}), files, memory_bytes)
