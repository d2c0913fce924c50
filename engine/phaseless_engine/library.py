"""The engine without a server: one call from a PySCF object to an energy."""

import math
import secrets
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from phaseless._fragments import wanted_blocks
from phaseless.errors import CalculationError, InputError
from phaseless.results import Block, Estimate, Preparation, with_truncation
from phaseless.spec import SamplingSpec, parse
from phaseless.statistics import Analysis, analyse
from phaseless.statistics.fragments import marked
from phaseless_engine.chemistry import from_pyscf
from phaseless_engine.estimators.registry import Estimators
from phaseless_engine.method.stream import Stream
from phaseless_engine.model.fragments import Fragmented
from phaseless_engine.model.prepared import Prepared

_GROWTH_BETWEEN_LOOKS = 1.03  # analysing more often would cost more than the blocks it saves


def run(
    system: Any,
    *,
    estimators: Estimators = (),
    device: str = "cpu",
    threads: int = 1,
    on_block: Callable[[Block], object] | None = None,
    **sampling: Any,
) -> Analysis:
    """Sample a converged PySCF mean field, or what `prepare` gave, in this process.

    Further keywords are those of a spec's `sampling` table. `on_block` is called with each block as it ends.
    """
    spec = parse(SamplingSpec, {"seed": secrets.randbits(31), **sampling})
    if isinstance(system, Fragmented):
        if estimators or spec.method != "phaseless":
            raise InputError("Local fragments give only the phaseless energy, and take no estimators.")
        analysis = _run_fragments(system, spec, partial(Stream, device=device, threads=threads), on_block)
        return _completed(analysis, system.summary)
    prepared = system if isinstance(system, Prepared) else from_pyscf(system)
    summary = prepared.summary
    if summary.exact and summary.trial_energy is not None and not estimators:
        energy = Estimate(mean=summary.trial_energy, error=0)
        return Analysis(energy=energy, difference=summary.difference, bias=0.0, warnings=summary.warnings)
    streams = [
        Stream(prepared, spec, index, estimators=estimators, device=device, threads=threads)
        for index in range(spec.streams or 1)
    ]
    blocks: list[Block] = []
    last, next_look = spec.blocks or math.inf, 1.0
    try:
        while True:
            for stream in streams:
                blocks.append(stream.next_block())
                if on_block is not None:
                    on_block(blocks[-1])
            done = streams[0].blocks_done
            if done >= (min(last, next_look) if spec.target_error else last):
                analysis, next_look = analyse(blocks), done * _GROWTH_BETWEEN_LOOKS
                if analysis.failure:
                    raise CalculationError(analysis.failure)
                if done >= last or analysis.reached(spec.target_error or 0):
                    return _completed(analysis, summary)
    finally:
        for stream in streams:
            stream.close()


def _run_fragments(
    system: Fragmented,
    spec: SamplingSpec,
    open_stream: Callable[[Prepared, SamplingSpec, int], Stream],
    on_block: Callable[[Block], object] | None,
) -> Analysis:
    """In rounds. One stream is in memory at a time, and the others wait as checkpoints."""
    spec = spec.model_copy(update={"timestep": spec.chosen_timestep(system.summary.timestep)})
    count, streams = len(system.fragments), spec.streams or 1
    most = streams * (spec.blocks or math.inf)
    blocks: list[Block] = []
    done, analysis = [0] * (count * streams), Analysis()
    with TemporaryDirectory(prefix="phaseless-") as folder:
        while sum(done) < count * most and not (spec.target_error and analysis.reached(spec.target_error)):
            wanted = [most] * count
            if spec.target_error:
                wanted = wanted_blocks(system.summary.fragments, analysis, spec.target_error, most)
            for index in range(len(done)):
                prepared, until = system.fragments[index % count], wanted[index % count] / streams
                if done[index] >= until:
                    continue
                with open_stream(prepared, spec, index) as stream:
                    if done[index]:
                        stream.restore(Path(folder, str(index)))
                    while stream.blocks_done < until:
                        blocks.append(marked(stream.next_block(), prepared.summary.mark))
                        if on_block is not None:
                            on_block(blocks[-1])
                    stream.save(Path(folder, str(index)))
                    done[index] = stream.blocks_done
                del stream
            analysis = analyse(blocks)
    return analysis


def _completed(analysis: Analysis, summary: Preparation) -> Analysis:
    """With what the preparation knows."""
    bias = with_truncation(analysis.bias, summary.virtual_correction)
    return replace(analysis, bias=bias, warnings=[*summary.warnings, *analysis.warnings])
