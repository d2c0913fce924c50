"""A job as a report, as a row of a data frame, and as a step of the progress bar."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from phaseless.display import estimators
from phaseless.display.progress import Step
from phaseless.display.report import Report, Row, duration, size
from phaseless.extras import optional_module
from phaseless.results import Estimate, JobInfo, SizeEstimate, System
from phaseless.subject import subject_of

_MOST_SHOWN = 8  # numbers of a list
_FEWEST_BLOCKS = 10  # of each stream; before that the energy is still far from its final value


def report(job: JobInfo) -> Report:
    sampling = job.spec.sampling
    settings = [f"{job.blocks} blocks", f"{sampling.walkers} walkers"]
    settings += [
        f"{key} {value}"
        for key in ("streams", "timestep", "seed")
        if (value := getattr(sampling, key)) is not None
    ]
    facts = {
        "computed": str(subject_of(job)),
        "energy": job.energy and with_caveat(job.energy, "hartree", job.bias),
        "less its partners": job.difference and with_caveat(job.difference, "hartree"),
        "corrected energy": job.corrected_energy and with_caveat(job.corrected_energy, "hartree"),
        "basis correction": _basis_correction(job),
        "MP2 make-up": job.virtual_correction and f"{_exact(job.virtual_correction)}, included in the energy",
        "failure": job.failure,
        "waiting": job.waiting,
        "progress": job.progress and job.progress.message,
        "mean field": _exact(job.mean_field_energy),
        "trial energy": _exact(job.trial_energy)
        if _exact(job.trial_energy) != _exact(job.mean_field_energy)
        else None,
        **{
            method.upper(): f"{_exact(energy)}{starting_point(method, [job.compare_reference])}"
            for method, energy in job.compare.items()
        },
        **dict(estimators.facts(job.estimators)),
        "system": job.system and describe(job.system),
        "trial": _describe_trial(job),
        "why this trial": job.trial.get("reason"),
        "sampling": ", ".join(settings) if job.blocks else None,
        "core time": duration(job.core_seconds) if job.core_seconds else None,
    }
    known = [(label, value) for label, value in facts.items() if isinstance(value, str)]
    return Report(
        title("Job", job.id, job.name, job.status),
        known,
        [fragment_table(job)] if job.fragments else [],
        job.warnings,
    )


def fragment_table(job: JobInfo) -> list[Row]:
    """With its heading. The energies are one copy's share of the correlation energy, in hartree."""
    heading = (
        "fragment",
        "atoms",
        "copies",
        "orbitals",
        "electrons",
        "energy",
        "CCSD",
        "MP2 make-up",
        "blocks",
    )
    rows = [
        (
            f"{number} {each.formula}",
            " ".join(map(str, each.atoms)),
            str(each.copies),
            str(each.orbitals),
            "{} + {}".format(*each.electrons),
            doubted(each.energy) if each.energy else "",
            _exact(each.ccsd_energy) or "",
            _exact(each.make_up) or "",
            str(each.blocks),
        )
        for number, each in enumerate(job.fragments)
    ]
    return [heading, *rows] if rows else []


def size_report(estimate: SizeEstimate) -> Report:
    preparation = f"{duration(estimate.prepare_seconds)}, {size(estimate.prepare_memory_bytes)}"
    facts = [
        ("system", describe(estimate.system)),
        *([("trial", estimate.trial)] if estimate.trial else []),
        *(
            (key.replace("_", " "), f"{value:g}, by default")
            for key, value in estimate.chosen_thresholds.items()
        ),
        *([("fragments", f"about {estimate.fragments} distinct")] if estimate.fragments else []),
        ("preparation", preparation),
        ("one stream", f"{estimate.seconds_per_block:.2g} s a block, {size(estimate.memory_bytes)}"),
        ("core time", f"roughly {duration(estimate.core_seconds)}"),
    ]
    return Report("Estimate", facts, warnings=[estimate.advice] if estimate.advice else [])


def title(noun: str, id: str, name: str | None, status: str) -> str:
    return f"{noun} {id} ({name}): {status}" if name else f"{noun} {id}: {status}"


def with_caveat(energy: Estimate, unit: str, bias: float | None = None) -> str:
    """The energy, and what its error bar does not say. The bias is in the same unit."""
    text = f"{energy} {unit}" + ("" if energy.reliable else " (error bar not reliable)")
    return text if bias is None else f"{text}, bias about {rough(bias)}"


def starting_point(method: str, references: Sequence[str | None]) -> str:
    """The words after a comparison's energy that name its mean fields. Full CI depends on none."""
    named = " and ".join(dict.fromkeys(filter(None, references)))
    return f" (from {named})" if named and method.lower() != "fci" else ""


def doubted(energy: Estimate) -> str:
    """For a table, where a question mark stands for an error bar that is not reliable."""
    return str(energy) if energy.reliable else f"{energy}?"


def rough(value: float | None) -> str:
    """Two significant digits, with no exponent."""
    if value is None:
        return ""
    return f"{value:.{max(0, 1 - math.floor(math.log10(value)))}f}" if 0 < value < math.inf else f"{value:g}"


def running_energy(energy: Estimate) -> str:
    return f"E = {doubted(energy)}"


def describe(system: System) -> str:
    parts = [system.formula] if system.formula else []
    parts += [f"{system.orbitals} orbitals", "{} + {} electrons".format(*system.electrons)]
    parts += [f"{system.frozen_core} frozen"] * bool(system.frozen_core)
    parts += [f"{system.dropped_virtuals} virtuals dropped"] * bool(system.dropped_virtuals)
    parts += [f"{system.fields} fields"] * bool(system.fields)
    parts += [f"{system.determinants} determinants"] * ((system.determinants or 1) > 1)
    return ", ".join(parts)


def frame(jobs: Sequence[JobInfo]) -> Any:
    scalars = {"id", "name", "status", "mean_field_energy", "trial_energy", "blocks", "core_seconds"}
    rows = [
        job.model_dump(include=scalars)
        | subject_of(job).model_dump()
        | energy_columns(job.energy, job.bias)
        | correction_columns(job.basis_correction, job.corrected_energy)
        | job.compare
        | {"compare_reference": job.compare_reference, "warnings": " ".join(job.warnings)}
        for job in jobs
    ]
    return optional_module("pandas", "A data frame", "plot").DataFrame(rows)


def energy_columns(energy: Estimate | None, bias: float | None) -> dict[str, Any]:
    energy = energy or Estimate(mean=math.nan, error=math.nan, reliable=False)
    return {
        "energy": energy.mean,
        "error": energy.error,
        "reliable": energy.reliable,
        "bias": math.nan if bias is None else bias,
    }


def correction_columns(correction: float | None, energy: Estimate | None) -> dict[str, float]:
    """None at all unless the correction was asked for. The corrected energy has the same error as the plain one."""
    if correction is None:
        return {}
    return {"basis_correction": correction, "corrected_energy": energy.mean if energy else math.nan}


def step(job: JobInfo) -> Step:
    if job.status == "preparing" and job.progress:
        return Step("preparing", job.progress.message, job.progress.fraction)
    if not job.blocks:
        if job.status == "running" and job.progress:
            return Step("starting", job.progress.message)
        return Step(job.status, job.waiting or "")
    energy = job.energy
    if energy and not energy.reliable and job.blocks < _FEWEST_BLOCKS * _streams(job):
        energy = None
    stage = "waiting" if job.waiting else "sampling" if energy else "equilibrating"
    detail = [running_energy(energy) if energy else None, f"block {job.blocks}", job.waiting]
    return Step(stage, "  ".join(filter(None, detail)), _fraction(job), job.blocks)


def fraction_of_target(energy: Estimate | None, target: float | None) -> float | None:
    """The error falls as one over the root of the work. A small error that is not yet trusted tells nothing."""
    if energy is None or target is None or (energy.error <= target and not energy.reliable):
        return None
    return min(0.99, (target / max(energy.error, target)) ** 2)


def _fraction(job: JobInfo) -> float | None:
    """Toward whichever limit is nearest."""
    sampling, budget = job.spec.sampling, job.spec.resources.max_core_hours
    fractions = [
        fraction_of_target(job.difference or job.energy, sampling.target_error),
        sampling.blocks and job.blocks / (sampling.blocks * _streams(job)),
        budget and job.core_seconds / (3600 * budget),
    ]
    return min(0.99, max(known)) if (known := list(filter(None, fractions))) else None


def _streams(job: JobInfo) -> int:
    return (job.spec.sampling.streams or 1) * (len(job.fragments) or 1)


def _describe_trial(job: JobInfo) -> str:
    """A trial that the user named is shown whole. The default's other details stay in the result."""
    shown = job.trial.keys() - {"kind"} if "reason" not in job.trial else {"reference", "guide"}
    details = [f"{key.replace('_', ' ')} {_brief(value)}" for key, value in job.trial.items() if key in shown]
    return ", ".join([str(job.trial.get("kind", job.spec.trial.kind)), *details])


def _basis_correction(job: JobInfo) -> str | None:
    parts = [f"{name.replace('_', ' ')} {_exact(part)}" for name, part in job.basis_correction_parts.items()]
    return None if job.basis_correction is None else f"{_exact(job.basis_correction)} ({', '.join(parts)})"


def _exact(energy: float | None) -> str | None:
    return None if energy is None else f"{energy:.6f}"


def _brief(value: Any) -> str:
    if isinstance(value, Mapping):
        return f"({', '.join(f'{key} {_brief(item)}' for key, item in value.items())})"
    if isinstance(value, list):
        if any(isinstance(item, list | dict) for item in value):
            return f"[{len(value)} rows]"
        return f"[{', '.join([*map(_brief, value[:_MOST_SHOWN]), *['…'] * (len(value) > _MOST_SHOWN)])}]"
    return f"{value:.7g}" if isinstance(value, float) else str(value)
