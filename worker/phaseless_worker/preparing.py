"""The task that prepares a job's input, or that of one of its fragments."""

from importlib.metadata import version

from threadpoolctl import threadpool_limits

from phaseless.results import Preparation, Progress
from phaseless_engine.chemistry.preparation import prepare_child, prepare_parent
from phaseless_engine.model.fragments import Partition
from phaseless_worker.assignment import ActiveAssignment, Interrupted


class _Monitor:
    """Ties a long preparation to its lease."""

    def __init__(self, assignment: ActiveAssignment) -> None:
        self._assignment = assignment
        self.threads = assignment.lease.threads

    def report(self, message: str, fraction: float | None = None) -> None:
        self._assignment.stage = f"the preparation ({message})"
        self._assignment.reporter.check()
        if self._assignment.must_stop:
            raise Interrupted
        self._assignment.reporter.show(Progress(message=message, fraction=fraction))

    def save(self, state: bytes) -> None:
        path = self._assignment.scratch / "checkpoint"
        path.write_bytes(state)
        self._assignment.save_checkpoint(path, blocks=0)

    def restore(self) -> bytes | None:
        path = next(self._assignment.checkpoints(), None)
        return path.read_bytes() if path else None


def run_preparation(assignment: ActiveAssignment) -> Preparation:
    """Prepares the job's input, and uploads it."""
    lease = assignment.lease
    assignment.reporter.describe({package: version(package) for package in ("phaseless", "pyscf")})
    files = {name: assignment.input(name.partition(":")[2]) for name in lease.spec.files().values()}
    with threadpool_limits(lease.threads):
        monitor = _Monitor(assignment)
        if lease.fragment is None or lease.prepared is None:
            prepared = prepare_parent(lease.spec, files=files.__getitem__, monitor=monitor)
        else:
            parent = Partition.load(assignment.input(lease.prepared))
            prepared = prepare_child(lease.spec, parent, lease.fragment, files.__getitem__, monitor)
    path = assignment.scratch / "prepared.h5"
    prepared.save(path)
    assignment.save_prepared(path)
    return prepared.summary
