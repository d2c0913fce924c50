"""A PySCF object into the real service, and out again through `phaseless export`."""

import csv
import json

import pytest
from pyscf import fci, gto, scf

from phaseless import Client
from phaseless.cli import main
from phaseless_engine.formats import integrals
from tests.engine.formats.vectors import lowest_energy


def test_submit_an_object_and_export_the_job(embedded, tmp_path, monkeypatch, capsys):
    mean_field = scf.UHF(gto.M(atom="H 0 0 0; H 0 0 1; H 0 0 2.1", basis="sto-3g", spin=1, verbose=0)).run()
    with Client(embedded.url, embedded.token) as client:
        result = client.submit(mean_field, name="=H3", blocks=4, walkers=16, streams=1, seed=1).wait(
            progress=False
        )
    assert [result.trial_energy, result.mean_field_energy] == pytest.approx([mean_field.e_tot] * 2, abs=1e-7)

    monkeypatch.setenv("PHASELESS_URL", embedded.url)
    monkeypatch.setenv("PHASELESS_TOKEN", embedded.token)
    monkeypatch.chdir(tmp_path)

    def export(*arguments):
        with pytest.raises(SystemExit) as ending:
            main(["export", result.id, *arguments])
        return ending.value.code, capsys.readouterr().out.split()

    assert export("blocks", "blocks.csv") == (0, ["blocks.csv"])
    assert len(list(csv.DictReader((tmp_path / "blocks.csv").read_text().splitlines()))) == result.blocks
    assert export("result", "out", "--format", "json") == (0, ["out"])
    assert json.loads((tmp_path / "out").read_text())["name"] == "=H3"
    assert export("ipie", "ipie") == (0, ["ipie/hamiltonian.h5", "ipie/wavefunction.h5"])
    assert export("hamiltonian", "FCIDUMP") == (0, ["FCIDUMP"])
    exported = integrals.read(tmp_path / "FCIDUMP", cholesky_threshold=1e-10).hamiltonian
    assert lowest_energy(exported) == pytest.approx(fci.FCI(mean_field).kernel()[0], abs=1e-5)
    assert export("walkers", "walkers.csv") == (2, [])
