"""One slice of a stream: restore it, yield blocks for about a minute, and save it."""

from dataclasses import replace
from importlib.metadata import version

from phaseless._work import is_finite
from phaseless.errors import CalculationError, CheckpointError
from phaseless.statistics.fragments import marked
from phaseless_engine.devices.cpu.warm_up import warm_up
from phaseless_engine.devices.gpu import runtime
from phaseless_engine.method.stream import Stream
from phaseless_engine.model.prepared import Prepared
from phaseless_engine.model.wavefunctions import DeterminantList
from phaseless_worker.assignment import ActiveAssignment


class StreamKeeper:
    """Keeps its stream between slices, since it usually gets the same one again."""

    def __init__(self, device: str) -> None:
        self._device = device
        self._prepared: tuple[str, Prepared] | None = None
        self._stream: Stream | None = None
        self._mark: list[float] = []
        #: The job, stream, threads and checkpoint that `_stream` stands at, if it stands at one.
        self._position: tuple[object, ...] | None = None

    def run_slice(self, assignment: ActiveAssignment) -> None:
        lease, reporter = assignment.lease, assignment.reporter
        started = reporter.seconds
        assignment.stage = f"the start of stream {lease.stream}"
        stream = self._resume(assignment)
        reporter.describe({"phaseless": version("phaseless"), **stream.provenance})
        # A stream that is slow to build or restore gets a slice long enough to repay that.
        end = reporter.seconds + max(lease.slice_seconds, 3 * (reporter.seconds - started))
        while True:
            assignment.stage = f"block {stream.blocks_done} of stream {lease.stream}"
            block = stream.next_block(assignment.check_between_steps)
            if not is_finite(block):
                raise CalculationError(f"Block {block.index} is not finite. Try a smaller time step.")
            reporter.add(marked(block, self._mark))
            if assignment.must_stop or reporter.seconds >= end or stream.blocks_done == lease.until:
                break
        assignment.stage = f"the checkpoint of stream {lease.stream}"
        path = assignment.scratch / "checkpoint"
        stream.save(path)
        reporter.flush()
        assignment.save_checkpoint(path, stream.blocks_done)
        self._position = (lease.job, lease.stream, lease.threads, assignment.base)

    def forget(self) -> None:
        """Frees the memory, which the server counts as free once the lease has ended."""
        self._drop_stream()
        self._prepared = None

    def device_is_broken(self) -> bool:
        return self._device == "gpu" and runtime.is_broken()

    def _resume(self, assignment: ActiveAssignment) -> Stream:
        lease = assignment.lease
        newest = lease.checkpoints[0].digest if lease.checkpoints else None
        position, self._position = self._position, None
        if self._stream and position == (lease.job, lease.stream, lease.threads, newest):
            assignment.base = newest
            return self._stream
        stream = self._new_stream(assignment)
        for path in assignment.checkpoints():
            try:
                stream.restore(path)
                break
            except CheckpointError as error:
                assignment.warn("checkpoint unusable", cause=str(error))
                del stream
                stream = self._new_stream(assignment)
        return stream

    def _new_stream(self, assignment: ActiveAssignment) -> Stream:
        lease = assignment.lease
        assert lease.prepared is not None and lease.stream is not None
        self._drop_stream()
        if self._prepared is None or self._prepared[0] != lease.prepared:
            self._prepared = None
            self._prepared = lease.prepared, Prepared.load(assignment.input(lease.prepared))
        prepared = self._prepared[1]
        if self._device == "cpu":
            sectors = len(set(prepared.hamiltonian.electrons) - {0})
            warm_up(
                lease.spec.sampling.precision, sectors if isinstance(prepared.trial, DeterminantList) else 0
            )
        self._mark = prepared.summary.mark
        self._stream = Stream(
            # A study may take a member's partners away once it has seen them prepared.
            prepared if lease.spec.partners else replace(prepared, partners=()),
            lease.spec.sampling,
            lease.stream,
            estimators=lease.spec.estimators,
            device=self._device,
            threads=lease.threads,
        )
        return self._stream

    def _drop_stream(self) -> None:
        stream, self._stream, self._position = self._stream, None, None
        if stream is not None:
            stream.close()
        del stream
        if self._device == "gpu":
            runtime.release_memory()
