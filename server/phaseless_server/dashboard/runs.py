"""Reading as much of a job's blocks as its charts need."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import JSON, Text, cast, select
from sqlalchemy.orm import Session

from phaseless.results import Block, Estimate
from phaseless.spec import JobSpec
from phaseless.statistics import Analysis, analyse
from phaseless.statistics.errors import Level
from phaseless.statistics.fragments import as_whole
from phaseless_server.jobs import blocks
from phaseless_server.tables.jobs import StoredBlock, StoredJob

#: Analysing so many blocks for a page takes about a quarter of a second. A longer job has its analysis stored.
MOST_ANALYSED = 5000

_ENERGY = cast(StoredBlock.body, JSON().with_variant(Text(), "sqlite"))["energy"].as_float()


@dataclass(frozen=True, eq=False)
class Run:
    """`trace` has a row for each block: its stream, index and energy. `beginning` is the first blocks, whole."""

    trace: NDArray[np.float64]
    analysis: Analysis
    beginning: Sequence[Block]


def of_blocks(found: Sequence[Block], spec: JobSpec) -> Run:
    """Takes blocks in order of arrival."""
    trace = np.array([(block.stream, block.index, block.energy) for block in found])
    return Run(trace, analyse(found, spec), found[:MOST_ANALYSED])


def read(session: Session, job: StoredJob) -> Run:
    run = _read(session, job)
    own = [each["energy"]["mean"] for each in job.result.get("fragments", ()) if each["energy"]]
    if own and job.result["energy"]:
        run.trace[:, 2] = as_whole(run.trace[:, 0], run.trace[:, 2], own, job.result["energy"]["mean"])
    return run


def _read(session: Session, job: StoredJob) -> Run:
    if job.blocks <= MOST_ANALYSED or "diagnostics" not in job.result:
        return of_blocks(blocks.public_blocks(session, job), job.read_spec())
    public = (StoredBlock.job_number == job.number, StoredBlock.position <= job.blocks)
    query = (
        select(StoredBlock.stream, StoredBlock.index, _ENERGY).where(*public).order_by(StoredBlock.position)
    )
    trace = np.array(list(map(tuple, session.connection().execute(query))))
    beginning = map(Block.model_validate_json, blocks.bodies(session, job.number, 0, MOST_ANALYSED))
    return Run(trace, _stored_analysis(job.result), list(beginning))


def _stored_analysis(result: dict[str, Any]) -> Analysis:
    stored = result["diagnostics"]
    return Analysis(
        energy=result["energy"] and Estimate(**result["energy"]),
        equilibration=stored["equilibration"],
        samples=stored["samples"] or 0.0,
        reblocking=[Level(*level) for level in stored["reblocking"] if None not in level],
        estimators=result["estimators"],
    )
