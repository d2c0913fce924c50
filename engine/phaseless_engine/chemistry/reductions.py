"""Local fragments and natural virtual orbitals: what they save, and when the default trial takes them by itself."""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from phaseless.errors import InputError
from phaseless.results import SizeEstimate
from phaseless.spec import Files, JobSpec
from phaseless_engine.chemistry import cost, natural_virtuals, outline, trials
from phaseless_engine.chemistry.basis_limit import correction
from phaseless_engine.chemistry.fragments import localization, needs, sizes
from phaseless_engine.chemistry.outline import Survey
from phaseless_engine.chemistry.problem import Outline

DEFAULT_THRESHOLD = 1e-5
_LOOSER_THRESHOLDS = (3e-5, 1e-4)

# A job that fits is left whole unless it is long, would be this many times shorter, and wants no finer an error
# bar than the truncation's own error is likely to be.
_LONG_SECONDS = 3600
_SAVING = {"local_threshold": 3.0, "virtual_threshold": 2.0}
_FINEST_TARGET = 5e-4  # hartree

_MEANS = {
    "local_threshold": "the molecule is cut into local fragments",
    "virtual_threshold": "virtual orbitals of little occupation are dropped",
}


class Choice(NamedTuple):
    """The thresholds of `hamiltonian` that the default takes, and a sentence that says so."""

    thresholds: dict[str, float]
    notes: tuple[str, ...] = ()


def survey(spec: JobSpec, files: Files, memory_bytes: float | None) -> Survey:
    """Its outline is that of the whole problem, and its trial's cost allows for the spec's thresholds."""
    if spec.hamiltonian.local_threshold:
        surveyed = needs.survey(spec, files, memory_bytes)
        return replace(surveyed, trial_cost=sizes.trial_cost(surveyed.outline))
    surveyed = outline.survey(spec, files, memory_bytes)
    if spec.hamiltonian.virtual_threshold:
        with suppress(InputError):  # such as an active space that the guess is too small for
            trial = trials.check(_sampled(surveyed, spec), spec)
            if trial.treatment != "sci":  # which hangs on the true count
                added = correction.with_its_cost(trial, surveyed.outline) if spec.basis_correction else trial
                return replace(surveyed, trial_cost=added)
    return surveyed


def estimate(surveyed: Survey, spec: JobSpec) -> SizeEstimate:
    if spec.hamiltonian.local_threshold:
        return sizes.estimate(surveyed.outline, spec)
    whole = cost.estimate(surveyed.outline, surveyed.trial_cost, spec, surveyed.reading_bytes)
    if not spec.hamiltonian.virtual_threshold:
        return whole
    kept = cost.estimate(_sampled(surveyed, spec), surveyed.trial_cost, spec, 0)
    changes = {name: getattr(kept, name) for name in ("memory_bytes", "history_bytes", "seconds_per_block")}
    seconds = whole.prepare_seconds + kept.core_seconds - kept.prepare_seconds
    return whole.model_copy(update=changes | {"core_seconds": seconds})


def choose(surveyed: Survey, spec: JobSpec) -> Choice:
    """Only a job that leaves its trial and both thresholds open is reduced."""
    settings, target = spec.hamiltonian, spec.sampling.target_error
    is_open = spec.trial.kind == "auto" and spec.trial.treatment is None and not (spec.partners or spec.state)
    only_energy = not spec.estimators and spec.sampling.method == "phaseless"
    if not (is_open and only_energy) or settings.local_threshold or settings.virtual_threshold:
        return Choice({})
    whole = _with_walkers(surveyed, spec)
    too_large = whole.trial == "hf" or not _fits(whole, surveyed)
    if not too_large and (whole.core_seconds < _LONG_SECONDS or (target or 0.0) < _FINEST_TARGET):
        return Choice({})
    worthwhile = {
        key: size.core_seconds
        for key, saving in _SAVING.items()
        if (size := _reduced(surveyed, spec, key, DEFAULT_THRESHOLD)) and size.trial != "hf"
        if too_large or saving * size.core_seconds < whole.core_seconds
    }
    if not worthwhile:
        return Choice({})
    key = min(worthwhile, key=worthwhile.__getitem__)
    reason = (
        "Without that, coupled cluster would not fit in memory"
        if too_large
        else "That saves most of the time"
    )
    note = (
        f"By default {_MEANS[key]} (hamiltonian.{key} = {DEFAULT_THRESHOLD:g}). {reason}. The bias counts the "
        "truncation. Give that threshold to any job that this is compared with, or set trial.treatment to do without."
    )
    return Choice({key: DEFAULT_THRESHOLD}, (note,))


def advice(surveyed: Survey, spec: JobSpec, size: SizeEstimate) -> str | None:
    """For a job that does not fit in memory, the mildest change with which it would."""
    if _fits(size, surveyed):
        return None
    trouble = f"It does not fit in {surveyed.outline.memory_bytes / 1e9:.3g} GB of memory"
    fewer = spec.updated({"sampling.walkers": min(spec.sampling.walkers, surveyed.trial_cost.fewest_walkers)})
    if _fits(estimate(surveyed, fewer), surveyed):
        return f"{trouble}, but would with sampling.walkers = {fewer.sampling.walkers}, in more streams."
    for threshold in (DEFAULT_THRESHOLD, *_LOOSER_THRESHOLDS):
        for key in _SAVING:
            if _reduced(surveyed, spec, key, threshold):
                return f"{trouble}, but would with hamiltonian.{key} = {threshold:g}."
    with suppress(InputError):
        if _reduced(surveyed, spec.updated({"trial": {}}), "local_threshold", DEFAULT_THRESHOLD):
            return f"{trouble}, but would with the default trial, in local fragments."
    return f"{trouble}. Use a smaller basis, or a worker with more memory."


def _sampled(surveyed: Survey, spec: JobSpec) -> Outline:
    settings = spec.hamiltonian
    assert settings.virtual_threshold is not None
    return natural_virtuals.expected(
        surveyed.outline, settings.virtual_threshold, settings.cholesky_threshold
    )


def _reduced(surveyed: Survey, spec: JobSpec, key: str, threshold: float) -> SizeEstimate | None:
    """The job's size with this threshold alone; None if it cannot have that, or would not fit."""
    with suppress(InputError):
        spec = spec.updated({f"hamiltonian.{each}": threshold if each == key else None for each in _SAVING})
        reduced = survey(spec, surveyed.outline.files, surveyed.outline.memory_bytes)
        divisible = key != "local_threshold" or len(localization.groups(reduced.outline.mol)) > 1
        if divisible and _fits(size := _with_walkers(reduced, spec), surveyed):
            return size
    return None


def _with_walkers(surveyed: Survey, spec: JobSpec) -> SizeEstimate:
    walkers = cost.walkers(surveyed.outline, surveyed.trial_cost, spec.sampling)
    return estimate(surveyed, spec.updated({"sampling.walkers": walkers}))


def _fits(size: SizeEstimate, surveyed: Survey) -> bool:
    return max(size.memory_bytes, size.prepare_memory_bytes) <= surveyed.outline.memory_bytes
