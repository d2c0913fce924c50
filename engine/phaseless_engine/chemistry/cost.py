"""A rough model of a job's time and memory, from operation counts. Times are for one core."""

import math
from typing import TYPE_CHECKING

from phaseless.results import SizeEstimate, System
from phaseless.spec import JobSpec, SamplingSpec
from phaseless.statistics.free_projection import FEWEST_TRAJECTORIES

if TYPE_CHECKING:
    from phaseless_engine.chemistry.problem import Outline, TrialCost

FIELDS_PER_ORBITAL_AND_DIGIT = 1.15  # for each factor of ten in the threshold

PROCESS_BYTES = 250e6  # the interpreter and its libraries

# Preparation
START_SECONDS = 0.5
INTEGRAL_SECONDS = 6e-8  # for each fourth power of the number of basis functions
DOUBLE_FLOPS = 3e10  # per second, in matrix products
FOCK_BUILDS = 100  # in a mean field with its stability analysis
FIRST_FIELDS = 1.6  # fields of the tighter first factorization, for each that is kept
VECTOR_COPIES = 3.0  # of those vectors at the peak, with their half-rotated and packed forms
COMPARISON_FLOPS = 5e9  # per second, in PySCF's correlated methods
SOLVER_ITERATIONS = 20  # of coupled cluster or full CI

# Sampling
SINGLE_FLOPS = 7e10  # per second
FIELD_SECONDS = 5e-9  # to draw, shift and weigh one field
STEP_SECONDS = 3e-7  # for each walker, whatever its size
TAYLOR_TERMS = 5
WALKER_COPIES = 6
TYPICAL_TIMESTEP = 0.02  # 1/hartree
EQUILIBRATION_TIME = 6.0  # 1/hartree
SHORTEST_RUN = 70.0  # 1/hartree: enough independent samples to trust an error bar
# hartree² × walkers × imaginary time for each correlated electron: the variance of a mean is this × N / (W T).
VARIANCE = 1e-3
WALKER_STEP = 32  # a population that is chosen is a multiple of this
# The fewest and the most that are chosen for a GPU. With fewer, most of an A100 stands idle.
GPU_WALKERS = (2048, 16_384)
FREE_VARIANCE = 0.01  # hartree² for each correlated electron, of one freely projected walker
SHORT_TIMESTEP = 0.005  # 1/hartree: what back-propagation's memory allows for, until the default is known
GREEN_COPIES = 5  # of each sector's Green's function, while estimators are measured
WIDEST_BATCH = 320  # walkers on one thread


def estimated_fields(orbitals: int, threshold: float) -> int:
    per_orbital = FIELDS_PER_ORBITAL_AND_DIGIT * -math.log10(threshold)
    return min(round(per_orbital * orbitals), orbitals * (orbitals + 1) // 2)


def determinant_count(orbitals: int, electrons: tuple[int, int]) -> int:
    return math.comb(orbitals, electrons[0]) * math.comb(orbitals, electrons[1])


def walker_columns(electrons: tuple[int, int], restricted: bool = True) -> tuple[int, ...]:
    """A walker's orbitals in each spin sector. The two spins of a restricted closed shell share theirs."""
    return electrons[:1] if restricted and electrons[0] == electrons[1] else electrons


def excitations(orbitals: int, columns: tuple[int, ...]) -> int:
    return sum(n * (orbitals - n) for n in columns)


def real_bytes(spec: JobSpec) -> int:
    return 4 if spec.sampling.precision == "mixed" else 8


def walkers(outline: "Outline", trial: "TrialCost", sampling: SamplingSpec) -> int:
    """As the spec says; or, if it leaves them open, about as many as meet the target in twice the shortest run."""
    if not sampling.leaves_walkers_open or sampling.target_error is None:
        return sampling.walkers
    wanted = _walker_time(outline, trial, sampling.target_error) / (2 * SHORTEST_RUN)
    return min(sampling.walkers, max(trial.fewest_walkers, WALKER_STEP * round(wanted / WALKER_STEP)))


def gpu_walkers(outline: "Outline", trial: "TrialCost", target_error: float) -> int:
    """A power of two, like the GPU's batches."""
    fewest, most = GPU_WALKERS
    wanted = min(most, max(fewest, _walker_time(outline, trial, target_error) / SHORTEST_RUN))
    return 1 << round(math.log2(wanted))


def _walker_time(outline: "Outline", trial: "TrialCost", target_error: float) -> float:
    """The walkers times the imaginary time that give this error."""
    return VARIANCE * trial.variance * sum(outline.electrons) / max(target_error, 1e-12) ** 2


def estimate(outline: "Outline", trial: "TrialCost", spec: JobSpec, reading_bytes: int) -> SizeEstimate:
    sampling = spec.sampling
    timestep = sampling.timestep or TYPICAL_TIMESTEP
    steps = sampling.block_steps(timestep)
    seconds_per_block = steps * sampling.walkers * (_step_seconds(outline, spec) + trial.step_seconds)
    if sampling.projection_time:
        seconds_per_block = (
            sampling.projection_time / timestep * sampling.walkers * _step_seconds(outline, spec)
        )
    elif sampling.back_propagation_time:
        seconds_per_block += steps * sampling.walkers * _step_seconds(outline, spec)
    prepare_seconds, prepare_bytes = _preparation(outline)
    compare_seconds, compare_bytes = _comparisons(outline, spec)
    prepare_seconds += trial.prepare_seconds + compare_seconds
    history_timestep = sampling.timestep or SHORT_TIMESTEP
    history = _history_bytes(outline, spec, history_timestep)
    return SizeEstimate(
        trial=trial.treatment or spec.trial.kind,
        history_bytes=history,
        history_timestep=history_timestep,
        system=System(
            orbitals=outline.orbitals,
            electrons=outline.electrons,
            frozen_core=outline.frozen_core,
            fields=outline.fields,
            determinants=trial.determinants,
        ),
        atoms=None if outline.mol is None else outline.mol.natm,
        memory_bytes=round(PROCESS_BYTES + _stream_bytes(outline, spec) + history + trial.memory_bytes),
        prepare_memory_bytes=round(
            PROCESS_BYTES + max(reading_bytes, prepare_bytes + max(trial.prepare_memory_bytes, compare_bytes))
        ),
        prepare_seconds=prepare_seconds,
        seconds_per_block=seconds_per_block,
        core_seconds=prepare_seconds + seconds_per_block * _blocks(outline, trial, spec, steps * timestep),
    )


def _columns(outline: "Outline", spec: JobSpec) -> int:
    return sum(walker_columns(outline.electrons, "uhf" not in (spec.trial.kind, spec.trial.reference)))


def _step_seconds(outline: "Outline", spec: JobSpec) -> float:
    orbitals, fields, columns = outline.orbitals, outline.fields, _columns(outline, spec)
    contractions = fields * orbitals * (2 * orbitals + 6 * columns) / outline.group_order
    products = (8 * TAYLOR_TERMS + 8) * orbitals**2 * columns + 8 * orbitals * columns**2
    rate = SINGLE_FLOPS * 4 / real_bytes(spec)
    return STEP_SECONDS + FIELD_SECONDS * fields + (contractions + products) / rate


def _blocks(outline: "Outline", trial: "TrialCost", spec: JobSpec, block_time: float) -> float:
    """Of all streams together."""
    sampling, streams = spec.sampling, spec.sampling.streams or 1
    if not spec.trial.is_sampled:
        return 0.0
    limits = [] if sampling.blocks is None else [float(sampling.blocks * streams)]
    if sampling.target_error is not None and sampling.projection_time:
        walkers = FREE_VARIANCE * sum(outline.electrons) / max(sampling.target_error, 1e-12) ** 2
        limits.append(max(walkers / sampling.walkers, FEWEST_TRAJECTORIES))
    elif sampling.target_error is not None:
        time = _walker_time(outline, trial, sampling.target_error) / sampling.walkers
        limits.append((streams * EQUILIBRATION_TIME + max(time, SHORTEST_RUN)) / block_time)
    return min(limits)


def _stream_bytes(outline: "Outline", spec: JobSpec) -> float:
    sampling, orbitals, fields = spec.sampling, outline.orbitals, outline.fields
    real = real_bytes(spec)
    vectors = fields * orbitals**2 * (2 * 8 + real)  # as stored, in the trial's orbitals, and packed
    walker = 2 * real * (WALKER_COPIES * orbitals * _columns(outline, spec) + 3 * fields)
    return vectors + sampling.walkers * walker + 2 * real * _estimator_numbers(outline, spec)


def _estimator_numbers(outline: "Outline", spec: JobSpec) -> float:
    """Complex numbers: the Green's functions of the batches in hand, and back-propagation's walkers."""
    sampling, orbitals, columns = spec.sampling, outline.orbitals, _columns(outline, spec)
    in_hand = min(sampling.walkers, WIDEST_BATCH * (spec.resources.threads or 1)) if spec.estimators else 0
    numbers: float = in_hand * GREEN_COPIES * orbitals**2 * (1 if columns == outline.electrons[0] else 2)
    if sampling.back_propagation_time:
        numbers += sampling.walkers * (outline.fields + 2 * orbitals * columns)
    return numbers


def _history_bytes(outline: "Outline", spec: JobSpec, timestep: float) -> int:
    sampling = spec.sampling
    number = 2 * real_bytes(spec)
    return round(
        number * outline.fields * sampling.walkers * (sampling.back_propagation_time or 0) / timestep
    )


def _preparation(outline: "Outline") -> tuple[float, float]:
    functions = outline.orbitals + outline.frozen_core
    occupied = outline.electrons[0] + outline.frozen_core
    elements = FIRST_FIELDS * outline.fields * functions**2
    flops = elements * (FOCK_BUILDS * 6 * occupied + 8 * functions + 2 * FIRST_FIELDS * outline.fields)
    integrals = 0 if outline.mol is None else INTEGRAL_SECONDS * functions**4
    return START_SECONDS + integrals + flops / DOUBLE_FLOPS, 8 * VECTOR_COPIES * elements


def _comparisons(outline: "Outline", spec: JobSpec) -> tuple[float, float]:
    orbitals, (alpha, beta) = outline.orbitals, outline.electrons
    virtual, spins = orbitals - beta, 1 if alpha == beta else 3
    flops, memory = 0.0, 0.0
    if {"ccsd", "ccsd(t)", "eom-ccsd"} & set(spec.compare):
        flops += spins * SOLVER_ITERATIONS * (alpha**2 * virtual**4 + 8 * alpha**3 * virtual**3)
        memory = 8 * spins * (30 * alpha**2 * virtual**2 + alpha * virtual**3) + (spins - 1) * 4 * orbitals**4
    if "ccsd(t)" in spec.compare:
        flops += spins * 2 * alpha**3 * virtual**4
    if "fci" in spec.compare:
        determinants = determinant_count(orbitals, outline.electrons)
        flops += SOLVER_ITERATIONS * determinants * orbitals**4 / 8
        memory = max(memory, 8 * (30 * determinants + 2 * orbitals**4))
    return flops / COMPARISON_FLOPS, memory
