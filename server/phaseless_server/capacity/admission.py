"""Whether a job suits the workers there are: its memory, the length of its blocks, and the time to its target."""

import math

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from phaseless.display.report import duration
from phaseless.errors import InputError
from phaseless.results import SizeEstimate
from phaseless.spec import JobSpec
from phaseless_server.base.limits import readable_size
from phaseless_server.capacity.pool import in_service
from phaseless_server.service import Service
from phaseless_server.tables.jobs import StoredJob
from phaseless_server.tables.workers import Worker

# A block of the default 640 walkers at a small time step. One that is no larger is long only because its molecule is.
_ORDINARY_WALKER_STEPS = 640 * 60
_USUAL_TIMESTEP = 0.02  # 1/hartree, until the preparation has chosen one
# Estimates are for a CPU core. This is no measurement, but generous, so that no sound job is refused.
_GPU_OVER_CORE = 1000

_WEEK_SECONDS = 7 * 86400
# With fewer, no error bar is trusted, whatever the target.
_FEWEST_BLOCKS = 250
# The engine's estimate of the time goes no lower.
_SMALLEST_ESTIMATED_TARGET = 1e-12  # hartree


def largest_memory(service: Service, session: Session) -> float:
    """The bytes that the largest worker can give a task."""
    largest_known = (
        session.scalar(select(func.max(Worker.largest_task_bytes)).where(Worker.device == "cpu")) or 0
    )
    stated = service.settings.max_memory_bytes
    here = min(service.machine.memory_bytes, service.machine.process_memory_bytes or math.inf)
    return stated or max(largest_known, here)


def check_memory(service: Service, session: Session, spec: JobSpec, size: SizeEstimate) -> None:
    """Refuses what no worker could ever hold. A stream may wait for a larger worker, if one can still come."""
    memory = largest_memory(service, session)
    source = (
        "trial.active_orbitals"
        if spec.trial.active_orbitals
        else "basis"
        if spec.molecule
        else "hamiltonian.file"
    )
    needs = {source: size.prepare_memory_bytes}
    if service.settings.max_memory_bytes or service.embedded:
        needs["sampling.walkers"] = size.memory_bytes
    for field, need in needs.items():
        if memory and need > memory:
            sizes = (
                f"about {readable_size(need)} of memory, and the largest worker has {readable_size(memory)}"
            )
            remedy = f". {size.advice.rstrip('.')}" if size.advice else ""
            raise InputError(f"the job needs {sizes}{remedy}", field)


def check_block(service: Service, spec: JobSpec, size: SizeEstimate) -> None:
    """Refuses a block that would keep its worker from others for long: a slice can end only between blocks."""
    sampling, resources = spec.sampling, spec.resources
    timestep = sampling.timestep or _USUAL_TIMESTEP
    steps = (
        sampling.projection_time / timestep if sampling.projection_time else sampling.block_steps(timestep)
    )
    seconds = size.seconds_per_block / (
        _GPU_OVER_CORE if resources.device == "gpu" else resources.threads or 1
    )
    limit = max(service.settings.max_block_seconds, service.settings.slice_seconds)
    if seconds > limit and steps * sampling.walkers > _ORDINARY_WALKER_STEPS:
        of_steps = sampling.steps_per_block is not None and not sampling.projection_time
        remedy = "fewer steps in a block, or " * of_steps + "more streams of fewer walkers"
        raise InputError(
            f"one block of {steps:,.0f} steps and {sampling.walkers:,} walkers would take about {duration(seconds)}, "
            f"and this server's limit is {duration(limit)}; use {remedy}",
            "sampling.steps_per_block" if of_steps else "sampling.walkers",
        )


def cores(service: Service, session: Session) -> int:
    """How many a job could have at best."""
    connected = session.scalar(select(func.sum(Worker.slots)).where(in_service(service))) or 0
    return max(connected, service.machine.cores, 1)


def out_of_reach(job: StoredJob, cores: int) -> str | None:
    """A warning for a job that would not reach its target in a week, and that no other limit will end."""
    target, week = job.spec["sampling"]["target_error"], cores * _WEEK_SECONDS
    if job.ended or job.block_limit or not target or 3600 * (job.max_core_hours or math.inf) <= week:
        return None
    # The squared error falls as one over the time, so their product is the job's own constant.
    energy = job.result.get("difference") or job.result.get("energy")
    if energy and energy["reliable"]:
        constant = job.sampling_seconds * energy["error"] ** 2
    elif job.spec.get("partners"):  # the noise of a difference is not known beforehand
        return None
    elif job.spec["resources"]["device"] != "gpu" and _FEWEST_BLOCKS * job.size["seconds_per_block"] < week:
        sampling_seconds = job.size["core_seconds"] - job.size["prepare_seconds"]
        estimated_for = job.size.get("target_error") or target
        constant = sampling_seconds * max(estimated_for, _SMALLEST_ESTIMATED_TARGET) ** 2
    else:
        return None
    reachable = math.sqrt(constant / (job.sampling_seconds + week))
    if reachable <= target:
        return None
    return (
        f"The target error of {target:g} hartree is out of reach: a week on {cores} core{'s' * (cores > 1)} would "
        f"give about {reachable:.0e}. The job goes on until it is cancelled, or extended to a larger target."
    )
