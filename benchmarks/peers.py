"""Timed runs of ipie and trot on our integrals. Neither is a dependency of Phaseless."""

import contextlib
import io
import tempfile
import time
from dataclasses import replace
from importlib.util import find_spec

import numpy as np

from benchmarks.runs import Run
from phaseless.results import Block


def available(program):
    return find_spec(program) is not None


def _occupied(prepared):
    """Each spin's occupied orbitals of a single-determinant trial, and whether they are the same."""
    orbitals, (alpha, beta) = prepared.trial.orbitals, prepared.hamiltonian.electrons
    return orbitals[0][:, :alpha], orbitals[-1][:, :beta], len(orbitals) == 1 and alpha == beta


def _blocks(energies, weights):
    pairs = enumerate(zip(energies, weights, strict=True))
    return [Block(stream=0, index=index, energy=energy, weight=weight) for index, (energy, weight) in pairs]


def run_ipie(prepared, blocks, timestep=0.005, steps_per_block=25, walkers=640, trial=None, **options):
    """`trial` is a built ipie trial, by default our single determinant; `options` go to ipie's `AFQMC.build`."""
    from ipie.analysis.extraction import extract_observable
    from ipie.hamiltonians.generic import Generic
    from ipie.qmc.afqmc import AFQMC
    from ipie.trial_wavefunction.single_det import SingleDet

    ours, restricted = prepared.hamiltonian, False
    vectors = np.ascontiguousarray(ours.cholesky_vectors.reshape(ours.fields, -1).T)
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        contextlib.redirect_stdout(io.StringIO()),
    ):
        hamiltonian = Generic(np.array([ours.one_body] * 2), vectors, ours.constant)
        if trial is None:
            *occupied, restricted = _occupied(prepared)
            trial = SingleDet(np.hstack(occupied), ours.electrons, ours.orbitals)
            trial.build()
        trial.half_rotate(hamiltonian)
        settings = {"num_walkers": walkers, "num_steps_per_block": steps_per_block, "num_blocks": blocks}
        driver = AFQMC.build(
            ours.electrons,
            hamiltonian,
            trial,
            seed=1,
            timestep=timestep,
            verbose=False,
            **settings,
            **options,
        )
        driver.walkers.rhf = restricted
        starts, propagate = [], driver.propagator.propagate_walkers

        def timed(*arguments):
            starts.append(time.perf_counter())
            propagate(*arguments)

        driver.propagator.propagate_walkers = timed
        driver.run(estimator_filename="estimates.h5", verbose=False)
        seconds = np.diff([*starts[::steps_per_block], time.perf_counter()])
        table = extract_observable("estimates.h5", "energy")[1:]
    return Run(
        _blocks(np.real(table["ETotal"]), np.real(table["EDenom"])), list(seconds), walkers * steps_per_block
    )


def run_trot(prepared, blocks, timestep=0.005, steps_per_block=50, walkers=200, trial=None):
    """`trial` is trot's (kind, data, walker kind), by default our single determinant. The defaults are trot's."""
    from trot import config

    config.configure_once(use_gpu=False, quiet=True)
    from trot.driver import make_run_blocks
    from trot.prop.types import QmcParams
    from trot.setup import setup
    from trot.staging import HamInput, StagedInputs, TrialInput

    ours = prepared.hamiltonian
    if trial is None:
        alpha, beta, restricted = _occupied(prepared)
        trial = (
            ("rhf", {"mo": alpha}, "restricted")
            if restricted
            else ("uhf", {"mo_a": alpha, "mo_b": beta}, "unrestricted")
        )
    integrals = ours.constant, ours.one_body, ours.cholesky_vectors, ours.electrons, ours.orbitals
    staged = StagedInputs(
        HamInput(*integrals, 1e-5, 0, "mf", "restricted"), TrialInput(*trial[:2], 0, "mf"), {}
    )
    parameters = QmcParams(dt=timestep, n_prop_steps=steps_per_block, n_walkers=walkers, seed=1)
    with contextlib.redirect_stdout(io.StringIO()):
        job = setup(staged, walker_kind=trial[2], params=parameters)
        state, measurement, propagation = job._prepare_runtime()
    operations = {
        name: getattr(job, name)
        for name in ("block_fn", "sys", "params", "trial_ops", "meas_ops", "prop_ops")
    }
    advance = make_run_blocks(**operations)
    data = {
        "ham_data": job.ham_data,
        "trial_data": job.trial_data,
        "meas_ctx": measurement,
        "prop_ctx": propagation,
    }
    energies, weights, seconds = [], [], []
    for _ in range(blocks):
        start = time.perf_counter()
        state, scalars, _ = advance(state, **data, n_blocks=1)
        energies.append(float(scalars["energy"][0]))
        weights.append(float(scalars["weight"][0]))
        state.weights.block_until_ready()
        seconds.append(time.perf_counter() - start)
    return Run(_blocks(energies, weights), seconds, walkers * steps_per_block)


def run_trot_with_cisd(prepared, blocks, **work):
    """With our closed-shell CISD trial. trot takes the first orbitals of the Hamiltonian as its reference."""
    (frame,), ours = prepared.trial.orbitals, prepared.hamiltonian
    rotated = replace(
        ours,
        one_body=frame.T @ ours.one_body @ frame,
        cholesky_vectors=frame.T @ ours.cholesky_vectors @ frame,
    )
    amplitudes = {"ci1": prepared.trial.singles[0], "ci2": prepared.trial.doubles[0].transpose(0, 2, 1, 3)}
    run = run_trot(
        replace(prepared, hamiltonian=rotated), blocks, trial=("cisd", amplitudes, "restricted"), **work
    )
    # So early in the walk, it must still be near the CCSD energy.
    assert abs(run.blocks[0].energy - prepared.summary.trial["ccsd_energy"]) < 0.05
    return run
