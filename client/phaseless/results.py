"""What the REST API returns. Energies are in hartree, and a value not known yet is null.

Unknown keys are ignored, so that a client can read a newer server.
"""

import math
from datetime import datetime
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, computed_field

from phaseless.spec import JobSpec

Status = Literal["queued", "preparing", "running", "done", "failed", "cancelled"]
ACTIVE: tuple[Status, ...] = ("queued", "preparing", "running")
ENDED: frozenset[Status] = frozenset({"done", "failed", "cancelled"})
WorkerStatus = Literal["idle", "busy", "suspended", "lost"]

#: The `compare_reference` of a UHF that is far from a pure spin state. The others are RHF, ROHF and UHF.
BROKEN_SYMMETRY = "broken-symmetry UHF"

#: The share of MP2's make-up for dropped orbitals by which it typically errs; see docs/reference/large-molecules.md.
MAKE_UP_ERROR = 0.25
_LARGE_MAKE_UP = 0.02  # of the correlation energy

_SPIN_NAMES = {1: "singlet", 2: "doublet", 3: "triplet", 4: "quartet", 5: "quintet", 6: "sextet", 7: "septet"}


def spin_name(multiplicity: int) -> str:
    return _SPIN_NAMES.get(multiplicity, f"multiplicity {multiplicity}")


class Record(BaseModel):
    """The base of all that is returned."""

    model_config = ConfigDict(frozen=True, extra="ignore")


class Estimate(Record):
    """A mean and its standard error. It prints as -76.2424(9)."""

    mean: float
    error: float
    reliable: bool = True

    def __str__(self) -> str:
        if not (math.isfinite(self.mean) and math.isfinite(self.error)):
            return f"{self.mean:.6f}(?)"
        if self.error < 1e-10:
            return f"{self.mean:z.10f}(0)"
        # One digit of the error; two if it starts with 1, where rounding would change it by up to a third.
        mantissa, exponent = f"{self.error:.1e}".split("e")
        decimals = max(0, mantissa.startswith("1") - int(exponent))
        return f"{self.mean:z.{decimals}f}({round(self.error * 10**decimals)})"


def corrected(energy: Estimate | None, correction: float | None) -> Estimate | None:
    """The energy shifted by the correction; None unless both are known."""
    if energy is None or correction is None:
        return None
    return energy.model_copy(update={"mean": energy.mean + correction})


def with_truncation(bias: float | None, make_up: float | None) -> float | None:
    """The phaseless bias, and the likely error of MP2's make-up for dropped orbitals."""
    return None if bias is None else bias + MAKE_UP_ERROR * abs(make_up or 0.0)


def make_up_warnings(make_up: float, correlation_energy: float, threshold: str) -> list[str]:
    """A warning if too much is left to MP2. `threshold` is the key of `hamiltonian` that drops the orbitals."""
    if abs(make_up) <= _LARGE_MAKE_UP * abs(correlation_energy):
        return []
    return [
        f"MP2 makes up {abs(1e3 * make_up):.1f} mEh for the dropped orbitals, over {_LARGE_MAKE_UP:.0%} of the "
        f"correlation energy, and the error bar does not hold its error. Lower hamiltonian.{threshold}."
    ]


class System(Record):
    """The size of the correlated problem. `electrons` leaves out the frozen core.

    `formula` is in Hill order, and leaves out the `ghosts`. An integral file has no formula and no charge.
    """

    orbitals: int
    electrons: tuple[int, int]
    frozen_core: int = 0
    dropped_virtuals: int = 0
    fields: int | None = None
    determinants: int | None = None
    formula: str | None = None
    ghosts: int = 0
    charge: int | None = None
    multiplicity: int | None = None


class StateName(Record):
    """Which state a job computes. It prints as "2 ¹A1 (3a1 → 4a1)", where the first number is `root` + 1.

    `root` counts from 0 among the states of this multiplicity and irrep. `excitation` names the orbitals that the
    state empties and fills, and is null where it has the mean field's own configuration.
    """

    multiplicity: int
    irrep: str
    root: int
    excitation: str | None = None

    @property
    def term(self) -> str:
        raised = str(self.multiplicity).translate(str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹"))
        return f"{self.root + 1} {raised}{f'[{self.irrep}]' if self.irrep.isdigit() else self.irrep}"

    def __str__(self) -> str:
        return f"{self.term} ({self.excitation})" if self.excitation else self.term


class Subject(Record):
    """What a job computes. It prints as "H2O, charge 0, singlet, cc-pvdz, trial cisd"."""

    formula: str | None = None
    ghosts: int = 0
    charge: int | None = None
    multiplicity: int | None = None
    #: Where the job names one.
    state: str | None = None
    basis: str
    trial: str

    def words(self) -> list[str]:
        """A phrase for each of formula, charge, multiplicity, state, basis and trial; empty where it is not known."""
        ghosts = f"with {self.ghosts} ghost atom{'s' * (self.ghosts > 1)}" if self.ghosts else None
        charge, spin = self.charge, self.multiplicity
        return [
            " ".join(filter(None, [self.formula, ghosts])),
            "" if charge is None else f"charge {charge:+d}" if charge else "charge 0",
            "" if spin is None else spin_name(spin),
            f"state {self.state}" if self.state else "",
            self.basis,
            f"trial {self.trial}",
        ]

    def __str__(self) -> str:
        return ", ".join(filter(None, self.words()))


class Block(Record):
    """One measurement of one stream.

    `energy` is raw, and `controls` are control variates of zero mean. `safeguards` counts events, with
    "walker_steps" and "measurements" as denominators. `values` holds the numbers of the estimators and
    of free projection. An `equilibrating` block belongs to the start of the walk, and never to an average.
    """

    stream: int
    index: int
    energy: float
    weight: float
    equilibrating: bool = False
    controls: list[float] = []
    safeguards: dict[str, int] = {}
    values: dict[str, list[float]] = {}


class Partner(Record):
    """What is known of one of a job's partners before any sampling."""

    mean_field_energy: float
    compare: dict[str, float] = {}


class Fragment(Record):
    """One local fragment of a molecule. It stands for `copies` equivalent ones, itself among them.

    `atoms` are counted from 0. `orbitals` and `electrons` are those of the space that it is sampled in. The energies
    are one copy's share of the correlation energy: `mp2_energy` in the whole molecule, and `ccsd_energy` and `energy`
    in that space. `make_up` is what MP2 loses by going from the one to the other.
    """

    formula: str
    atoms: list[int]
    copies: int = 1
    orbitals: int
    electrons: tuple[int, int]
    mp2_energy: float
    make_up: float | None = None
    ccsd_energy: float | None = None
    energy: Estimate | None = None
    blocks: int = 0


class Preparation(Record):
    """What is known of a job before any sampling.

    `trial` says what the trial is, `timestep` is the default for this Hamiltonian, and `exact` means that
    there is nothing to correlate, so that `trial_energy` is the answer. Jobs share a preparation whether or not
    they state their multiplicity, so `default_multiplicity_warning` is kept apart, for those that do not.
    `partners` is empty if they could not be used, and `difference` is known only where all is `exact`.
    The summary of a single fragment has the `mark` that its blocks carry; see `statistics.fragments`.
    """

    system: System
    state: StateName | None = None
    mean_field_energy: float | None = None
    trial_energy: float | None = None
    trial: dict[str, Any] = {}
    compare: dict[str, float] = {}
    compare_reference: str | None = None
    default_multiplicity_warning: str | None = None
    virtual_correction: float | None = None
    basis_correction: float | None = None
    basis_correction_parts: dict[str, float] = {}
    partners: list[Partner] = []
    difference: Estimate | None = None
    mean_field_hessian: list[list[float]] | None = None
    fragments: list[Fragment] = []
    mark: list[float] = []
    timestep: float
    exact: bool = False
    warnings: list[str] = []


class SizeEstimate(Record):
    """Rough needs of a job. `memory_bytes` is for one stream, and `core_seconds` is up to the target."""

    system: System
    atoms: int | None = None
    #: The kind of trial, or the treatment that "auto" will pick.
    trial: str | None = None
    #: About how many distinct fragments there will be. `memory_bytes` and `seconds_per_block` are the largest's.
    fragments: int = 0
    #: What preparing that one needs. `prepare_memory_bytes` is at least as much.
    fragment_memory_bytes: int = 0
    #: The thresholds of `hamiltonian` that kind "auto" has chosen by itself.
    chosen_thresholds: dict[str, float] = {}
    #: For a job that does not fit in memory, a sentence that says what would.
    advice: str | None = None
    #: Whether the multiplicity is a default, which neither the spec nor the geometry states.
    default_multiplicity: bool = False
    memory_bytes: int
    prepare_memory_bytes: int
    prepare_seconds: float
    seconds_per_block: float
    core_seconds: float
    #: The part of `memory_bytes` that holds back-propagation's fields, and the time step that it assumes.
    history_bytes: int = 0
    history_timestep: float = 0.0

    def memory_at(self, timestep: float) -> int:
        """`memory_bytes`, once the time step is known."""
        return self.memory_bytes + round(self.history_bytes * (self.history_timestep / timestep - 1))


class Progress(Record):
    """How far the preparation has come."""

    message: str
    fraction: float | None = None


class JobInfo(Record):
    """A job at one moment.

    `waiting` says why it waits, and `failure` why it failed, each in a sentence. `traceback` is sent only
    on request. `blocks` counts all streams. `raw_energy` is without control variates. `bias` is the
    estimated size of the phaseless and truncation errors, which the error bar does not hold.
    `compare_reference` is the mean field that MP2 and coupled cluster start from.

    `energy` is that of the job's basis, and includes `virtual_correction`, MP2's make-up for dropped orbitals.
    It leaves out `basis_correction`, the estimated distance to the basis limit, which `corrected_energy` adds.

    `difference` is the energy less that of each of the `partners`, summed over them, from one correlated walk.
    With `fragments`, `energy` is `mean_field_energy` + `virtual_correction` + the sum of their `copies` × `energy`.
    """

    id: str
    name: str | None = None
    status: Status
    spec: JobSpec
    system: System | None = None
    state: StateName | None = None
    mean_field_energy: float | None = None
    trial_energy: float | None = None
    trial: dict[str, Any] = {}
    energy: Estimate | None = None
    raw_energy: Estimate | None = None
    difference: Estimate | None = None
    partners: list[Partner] = []
    mean_field_hessian: list[list[float]] | None = None
    fragments: list[Fragment] = []
    bias: float | None = None
    virtual_correction: float | None = None
    basis_correction: float | None = None
    basis_correction_parts: dict[str, float] = {}
    blocks: int = 0
    estimators: dict[str, Any] = {}
    compare: dict[str, float] = {}
    compare_reference: str | None = None
    safeguards: dict[str, int] = {}
    warnings: list[str] = []
    waiting: str | None = None
    progress: Progress | None = None
    failure: str | None = None
    traceback: str | None = None
    owner: str | None = None
    study: str | None = None
    created_at: datetime | None = None
    started_at: datetime | None = None
    finished_at: datetime | None = None
    core_seconds: float = 0.0
    provenance: dict[str, Any] = {}

    @computed_field  # type: ignore[prop-decorator]
    @property
    def corrected_energy(self) -> Estimate | None:
        """`energy` with the basis correction. Its error bar is still the statistical one."""
        return corrected(self.energy, self.basis_correction)

    @property
    def ended(self) -> bool:
        """Whether the job is done, failed or cancelled."""
        return self.status in ENDED


class JobPage(Record):
    """Jobs, newest first. `next` is the `after` of the following page, and null on the last."""

    items: list[JobInfo]
    next: str | None = None


class BlockPage(Record):
    """Blocks in order of arrival. `next` is where to go on; a page is empty when there are no more yet."""

    items: list[Block]
    next: str


class Upload(Record):
    """A stored file. Its `id` stands for it in a spec."""

    id: str
    size: int


class Assignment(Record):
    """What one process of a worker is doing. `job` is null where it is another user's."""

    job: str | None = None
    stream: int | None = None
    threads: int = 1


class WorkerInfo(Record):
    """A worker. `slots` counts its cores or GPUs, and `reason` says why it is suspended."""

    id: str
    name: str
    device: str
    status: WorkerStatus
    reason: str | None = None
    slots: int
    memory_bytes: int
    version: str
    estimators: list[str] = []
    seen_at: datetime
    tasks: list[Assignment] = []


class WorkerPage(Record):
    """The workers, and how many tasks wait for one."""

    items: list[WorkerInfo]
    queued: int = 0
