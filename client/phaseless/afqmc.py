"""AFQMC as a PySCF method object: `AFQMC(mf).kernel()`."""

import sys
import warnings
from numbers import Integral
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from phaseless import citation, objects, submission
from phaseless._embedded import named_server
from phaseless.blocks import Blocks
from phaseless.client import Client, shared_client
from phaseless.display import jobs as display
from phaseless.display.progress import progress_bar
from phaseless.errors import CalculationError, InputError, PhaselessError
from phaseless.extras import entry_point
from phaseless.job import Job, Result
from phaseless.spec import JobSpec
from phaseless.spec.shorthand import JOB_KEYWORDS
from phaseless.spec.values import shown

# The names of pyscf-forge's AFQMC, and the spec's, for settings that go by another name here.
_OUR_NAMES = {
    "dt": "timestep",
    "n_walkers": "walkers",
    "n_prop_steps": "steps_per_block",
    "chol_cut": "cholesky_threshold",
    "norb_frozen_core": "frozen",
    "norb_frozen": "frozen",
    "frozen_core": "frozen",
}
# `n_chunks` changes nothing, since the engine chooses its own batches.
_SETTINGS = JOB_KEYWORDS | {"frozen", "n_blocks", "n_eql_blocks", "n_chunks", "mixed_precision"}
_ATTRIBUTES = ("source", "mol", "client", "verbose", "stdout", "job", "result", "_blocks", "_settings")
_EQUILIBRATION_BLOCKS = 20  # pyscf-forge's default
_WARN, _NOTE, _INFO = 2, 3, 4  # PySCF's levels of `verbose`


class AFQMC:
    """AFQMC with the Hamiltonian and the trial of a PySCF mean-field, CCSD, CISD, CASCI or CASSCF object.

    An object of an excited state, such as one of TDA or EOM-CCSD, gives that state; `root` picks among several.

    A setting is a keyword here, of `set` or of `run`, or an attribute: any keyword of `Client.submit`, or one
    of pyscf-forge's names. As in PySCF, nothing is frozen unless `frozen` or a CCSD object's own says so.
    It runs in this process, unless `client` or PHASELESS_URL names a server.
    """

    def __init__(
        self, source: Any, frozen: object = None, *, client: Client | None = None, **settings: Any
    ) -> None:
        if not objects.is_pyscf(source):
            raise InputError(f"AFQMC takes a PySCF object, not a {type(source).__name__}.")
        self._settings: dict[str, Any] = {}
        self._blocks: Blocks | None = None
        self.source = source
        self.mol = source if objects.is_mole(source) else source.mol
        self.client = client
        self.verbose: int = source.verbose
        self.stdout = source.stdout
        #: The job, if the last run was on a server.
        self.job: Job | None = None
        #: All that the last run found.
        self.result: Result | None = None
        self.set(**{"frozen": frozen, **settings})

    def set(self, **settings: Any) -> Self:
        for name, value in settings.items():
            setattr(self, name, value)
        return self

    def set_frozen(self) -> Self:
        """Freezes the chemical core."""
        return self.set(frozen="auto")

    def run(self, **settings: Any) -> Self:
        """`kernel`, returning this object."""
        self.kernel(**settings)
        return self

    def kernel(self, **settings: Any) -> tuple[float, float]:
        """Samples, and returns the total energy and its statistical error, in hartree."""
        self.set(**settings)
        self.job = self.result = self._blocks = None
        source, frozen_core = _with_frozen(self.source, self._settings.get("frozen"))
        fields = self._fields() | {"frozen_core": frozen_core}
        on_server = self.client is not None or named_server()
        result = self._on_server(source, fields) if on_server else self._in_process(source, fields)
        if result.energy is None:
            raise CalculationError(f"{result.blocks} blocks are too few for an energy.")
        self.result = result
        self._log(result)
        return result.energy.mean, result.energy.error

    def cite(self) -> citation.Citation:
        """A methods paragraph for a paper on the last run, and its BibTeX."""
        if self.result is None or self.result.system is None:
            raise PhaselessError("There is nothing to cite before a run.")
        if objects.is_mole(self.source):
            return citation.of_job(self.result)
        return citation.of_job(self.result, citation.PyscfSource.of(self.source, self.result.system))

    @property
    def e_tot(self) -> float | None:
        return self.result.energy.mean if self.result and self.result.energy else None

    @property
    def e_err(self) -> float | None:
        """The statistical error. It leaves out the `bias` of the phaseless approximation."""
        return self.result.energy.error if self.result and self.result.energy else None

    @property
    def e_hf(self) -> float | None:
        """The energy of the object's mean field; for Kohn-Sham, that of Hartree-Fock."""
        under = vars(self.source).get("_cc", self.source)  # EOM-CCSD rests on a CCSD object
        mean_field = getattr(under, "_scf", under)
        if objects.is_mole(self.source) or hasattr(mean_field, "xc") or not mean_field.e_tot:
            return self.result.mean_field_energy if self.result else None
        return float(mean_field.e_tot)

    @property
    def e_corr(self) -> float | None:
        return None if self.e_tot is None or self.e_hf is None else self.e_tot - self.e_hf

    @property
    def bias(self) -> float | None:
        return self.result.bias if self.result else None

    @property
    def converged(self) -> bool:
        """Whether the error bar is reliable, and within the target if there is one."""
        if self.result is None or (energy := self.result.energy) is None:
            return False
        return energy.reliable and energy.error <= (self.result.spec.sampling.target_error or energy.error)

    @property
    def block_energies(self) -> NDArray[np.float64] | None:
        """Raw, and with the equilibration."""
        return None if (blocks := self._fetched_blocks()) is None else blocks.energies

    @property
    def block_weights(self) -> NDArray[np.float64] | None:
        return None if (blocks := self._fetched_blocks()) is None else blocks.weights

    def __getattr__(self, name: str) -> Any:
        """A setting; None where it is left to its default."""
        if (name := _OUR_NAMES.get(name, name)) not in _SETTINGS:
            raise AttributeError(f"AFQMC has no attribute {name!r}")
        return self._settings.get(name)

    def __setattr__(self, name: str, value: Any) -> None:
        if name in _ATTRIBUTES:
            super().__setattr__(name, value)
        elif (key := _OUR_NAMES.get(name, name)) in _SETTINGS or "." in key:
            # A new table, so that a shallow copy of this object keeps its own.
            self._settings = {**self._settings, key: value}
        else:
            raise InputError("is not a setting of AFQMC", name)

    def _fields(self) -> dict[str, Any]:
        """The settings as keywords of `Client.submit`, but for the frozen orbitals."""
        given = {key: value for key, value in self._settings.items() if value is not None}
        fields = {key: value for key, value in given.items() if key in JOB_KEYWORDS or "." in key}
        if "mixed_precision" in given:
            fields.setdefault("precision", "mixed" if given["mixed_precision"] else "double")
        if "n_blocks" in given:
            if "blocks" in given:
                raise InputError("cannot be given beside blocks", "n_blocks")
            equilibration = _count(given.get("n_eql_blocks", _EQUILIBRATION_BLOCKS), "n_eql_blocks")
            fields["blocks"] = _count(given["n_blocks"], "n_blocks") + equilibration
            fields.setdefault("streams", 1)
        return fields

    def _on_server(self, source: Any, fields: dict[str, Any]) -> Result:
        job: Job = (self.client or shared_client()).submit(source, **fields)
        self.job = job
        return job.wait(progress=self.verbose >= _NOTE)

    def _in_process(self, source: Any, fields: dict[str, Any]) -> Result:
        feature = "With no PHASELESS_URL to name a server, computing in this process"
        run = entry_point("phaseless.services", "local_job", feature, "worker")
        with submission.gathered(source, fields) as spec, progress_bar(self.verbose >= _NOTE) as bar:
            assert isinstance(spec, JobSpec)
            info, blocks = run(spec, lambda job: bar.update(display.step(job)))
        self._blocks = Blocks(blocks, info.spec)
        return Result.model_construct(**dict(info))

    def _fetched_blocks(self) -> Blocks | None:
        if self._blocks is None and self.job and self.result:
            self._blocks = self.job.blocks()
        return self._blocks

    def _log(self, result: Result) -> None:
        # PySCF notes sys.stdout when it is imported, which a notebook or a test may since have replaced.
        log = sys.stdout if self.stdout is type(self.source).stdout else self.stdout
        for warning in result.warnings:
            warnings.warn(warning, stacklevel=3)  # whatever `verbose` says, since the energy may be wrong
        lines = []
        if self.verbose >= _INFO:
            lines.append(str(result))
        elif self.verbose >= _WARN and log is not sys.stdout:
            lines += [f"WARN: {warning}" for warning in result.warnings]
        if self.verbose >= _NOTE:
            lines.append(f"E(AFQMC) = {self.e_tot:.8f} +/- {self.e_err:.8f}  E_corr = {self.e_corr:.8f}")
        if lines:
            print(*lines, sep="\n", file=log, flush=True)


def _count(value: object, name: str) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < 0:
        raise InputError(f"must be a whole number that is not negative, not {shown(value)}", name)
    return int(value)


def _with_frozen(source: Any, frozen: Any) -> tuple[Any, object]:
    """PySCF's `frozen` as the spec's `frozen_core`, and the object without any empty orbitals that it lists."""
    if frozen is None:
        # With "auto", the core of a coupled-cluster or CI object is the one that it froze itself.
        correlated = getattr(source, "_cc", None) if objects.holds_excitations(source) else source
        return source, "auto" if hasattr(type(correlated), "get_frozen_mask") else 0
    if isinstance(frozen, str):
        return source, frozen
    if not isinstance(frozen, list | tuple | range | np.ndarray):
        return source, _count(frozen, "frozen")
    listed = {_count(index, "frozen") for index in frozen}
    core = next(index for index in range(len(listed) + 1) if index not in listed)
    others = sorted(listed - set(range(core)))
    if not others:
        return source, core
    is_mean_field = not objects.is_mole(source) and not hasattr(source, "_scf")
    occupations = np.asarray(source.mo_occ if is_mean_field else None)
    if occupations.ndim != 1 or others[-1] >= len(occupations) or occupations[others].any():
        raise InputError(
            "may list the first orbitals, and empty ones of a restricted mean field that has been run. "
            "For any other object, virtual_threshold drops virtual orbitals",
            "frozen",
        )
    smaller = source.copy()
    for name in ("mo_coeff", "mo_occ", "mo_energy"):
        setattr(smaller, name, np.delete(np.asarray(getattr(source, name)), others, axis=-1))
    return smaller, core
