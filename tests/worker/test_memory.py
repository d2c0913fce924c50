"""The limits that clusters put on memory: finding them, working within them, and naming them."""

import os
import subprocess
import sys

import numpy as np
import pytest
from pyscf import gto, scf

from phaseless import _machine
from phaseless_engine.chemistry import potentials
from phaseless_worker import process
from phaseless_worker.settings import WorkerSettings
from tests.service.cluster import PHASELESS

WATER = "O 0 0 0; H 0 0.76 0.59; H 0 -0.76 0.59"
GIB = 2**30


@pytest.fixture
def cgroups(tmp_path, monkeypatch):
    """Lays out this process's control groups, with these files."""

    def lay_out(own, files):
        for name, text in {"own": own, **files}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    monkeypatch.setattr(_machine, "_CGROUPS", tmp_path)
    monkeypatch.setattr(_machine, "_OWN_CGROUPS", tmp_path / "own")
    return lay_out


def test_control_groups_of_version_1(cgroups):
    files = {
        "memory/slurm/job/memory.limit_in_bytes": GIB,
        "memory/slurm/job/step/memory.limit_in_bytes": 2**63,
    }
    files |= {"cpu/job/cpu.cfs_quota_us": 100_000, "cpu/job/cpu.cfs_period_us": 100_000}
    files |= {"cpu/cpu.cfs_quota_us": -1, "cpu/cpu.cfs_period_us": 100_000}
    cgroups("4:memory:/slurm/job/step\n2:cpu,cpuacct:/job\n0::/", files)
    assert (_machine.usable_memory(), _machine.usable_cores()) == (GIB, 1)


def test_control_groups_of_version_2(cgroups):
    cgroups(
        "0::/job/step", {"job/memory.max": GIB, "job/step/memory.max": "max", "job/cpu.max": "100000 100000"}
    )
    assert (_machine.usable_memory(), _machine.usable_cores()) == (GIB, 1)


@pytest.mark.parametrize(
    "variables",
    [
        {"MEM_PER_CPU": 256, "CPUS_ON_NODE": 4, "CPUS_PER_TASK": 2},
        {"MEM_PER_CPU": 512, "CPUS_PER_TASK": 2},
        {"MEM_PER_GPU": 512, "GPUS_ON_NODE": 2, "MEM_PER_NODE": 0},
    ],
)
def test_slurms_memory_for_each_cpu_or_gpu(monkeypatch, variables):
    for name, value in variables.items():
        monkeypatch.setenv(f"SLURM_{name}", str(value))
    assert _machine.usable_memory() == GIB


@pytest.mark.parametrize("cartesian", [False, True])
def test_coulomb_and_exchange_without_pyscfs_buffers_are_pyscfs(monkeypatch, cartesian):
    mol = gto.M(atom=WATER, basis="cc-pvdz", cart=cartesian)
    densities = np.random.default_rng(1).normal(size=(2, mol.nao, mol.nao))
    densities += densities.transpose(0, 2, 1)
    monkeypatch.setattr(potentials, "_driver_fits", lambda: False)
    found = potentials.exact_coulomb_and_exchange(mol, densities)
    np.testing.assert_allclose(found, scf.hf.get_jk(mol, densities), rtol=0, atol=1e-11)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces ulimit -v")
def test_water_runs_in_a_clusters_shell_with_a_limit_on_addresses_and_another_programs_broker(tmp_path):
    (tmp_path / "water.xyz").write_text(WATER)
    environment = os.environ | {"PHASELESS_HOME": str(tmp_path), "PHASELESS_URL": ""}
    # With heartbeats this rare, only our own broker can wake the worker.
    environment |= {
        "CELERY_BROKER_URL": f"redis+socket://{tmp_path}/other",
        "PHASELESS_LEASE_SECONDS": "6000",
    }
    limited = ["sh", "-c", f'ulimit -v {round(2.6 * 2**20)}; exec "$@"', "sh", *PHASELESS]
    options = ["--basis", "6-31g", "--trial", "hf", "--blocks", "2", "--walkers", "8", "--workers", "1"]
    ran = subprocess.run(
        [*limited, "run", "water.xyz", *options],
        env=environment, cwd=tmp_path, capture_output=True, text=True, timeout=300,
    )  # fmt: skip
    assert ran.returncode == 0, ran.stdout + ran.stderr
    assert f"{scf.RHF(gto.M(atom=WATER, basis='6-31g', verbose=0)).kernel():.6f}"[:-2] in ran.stdout


@pytest.mark.parametrize(
    ("last_words", "cause"),
    [
        ("malloc(1600000000) failed in CVHFnr_direct_drv", "its process ran out of memory"),
        ("something else", "its process ended with status 1."),
    ],
)
def test_a_library_that_ends_the_process_for_lack_of_memory_is_understood(
    tmp_path, monkeypatch, capfd, last_words, cause
):
    dying = tmp_path / "python"
    dying.write_text(f"#!/bin/sh\necho '{last_words}' >&2\nexit 1\n")
    dying.chmod(0o755)
    monkeypatch.setattr(sys, "executable", str(dying))
    settings = WorkerSettings(url="http://127.0.0.1", home=tmp_path)
    slot = process.SlotProcess(settings, "0" * 12, 0, process.spawn({}))
    slot.popen.wait()
    crash = slot.crash()
    slot.bury()
    assert crash.cause.startswith(cause) and crash.out_of_memory == ("memory" in cause)
    assert last_words in capfd.readouterr().err
