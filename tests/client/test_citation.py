"""The methods paragraph says what was really done, and its BibTeX has what it cites."""

import re
import shutil
import subprocess
import sys
from importlib.metadata import version

import pytest
import yaml
from pyscf import gto, scf

from phaseless import AFQMC, Client
from phaseless.citation import of_job
from phaseless.citation.trials import _TRIALS
from phaseless.errors import ConflictError
from phaseless.results import JobInfo
from phaseless.spec.trial import KEYS_OF_KIND
from tests.client.command_line import commands_for
from tests.conftest import ROOT
from tests.service.stored.make import TOKEN

SHORT = {"blocks": 10, "walkers": 16, "streams": 1, "seed": 1}
CHAIN = "H 0 0 0; H 0 0 0.8; H 0 0 2; H 0 0 2.8"


def keys_of(citation):
    cited = {key for group in re.findall(r"\\cite\{(.*?)\}", citation.methods) for key in group.split(",")}
    assert sorted(cited) == sorted(re.findall(r"^@\w+\{(.*),", citation.bibtex, re.MULTILINE))
    assert citation.bibtex.count("{") == citation.bibtex.count("}") and "None" not in citation.methods
    return cited


def described(formula="H2O", trial=None, system=None, basis_correction=None, **fields):
    """The citation of a finished job with these fields in its spec."""
    spec = {"basis": "cc-pvdz", "molecule": {"geometry": "unread"}, **fields}
    spec["sampling"] = {"timestep": 0.02, "steps_per_block": 15, **spec.get("sampling", {})}
    job = {"id": "0", "status": "done", "blocks": 100, "energy": {"mean": -1, "error": 1e-3}, "spec": spec}
    job["system"] = {"orbitals": 23, "electrons": (4, 4), "formula": formula, **(system or {})}
    return of_job(
        JobInfo.model_validate(
            job | {"trial": trial or {"kind": "rhf"}, "basis_correction": basis_correction}
        )
    )


def test_every_kind_of_trial_can_be_described():
    assert set(KEYS_OF_KIND) - set(_TRIALS) == {"hf", "auto", "none"}  # two end as one of the others


def test_jobs_of_the_first_release_are_described_as_they_ran(start_server, tmp_path):
    server = start_server(home=shutil.copytree(ROOT / "tests/service/stored/0.1.0-walks", tmp_path / "old"))
    optional = {"mahajan2024", "mahajan2022", "sukurma2025", "mahajan2021", "motta2017", "purwanto2008"}
    expected = {
        "rhf": ("the restricted Hartree--Fock determinant", set()),
        "broken uhf": ("the unrestricted Hartree--Fock determinant", set()),  # which had no spin projection
        "auto": ("CISD expansion of the CCSD wavefunction from restricted", {"mahajan2024"}),
        "list": ("2 determinants from CASSCF with 2 electrons in 2 orbitals", {"mahajan2022"}),
        "noci": ("non-orthogonal expansion in 3 determinants", {"sukurma2025"}),
        "free projection": ("jackknife over 9 trajectories", {"mahajan2021"}),
        "back-propagation": ("over 0.9 hartree", {"motta2017"}),
    }
    with Client(server.url, TOKEN) as client:
        jobs = {job.info.name: job for job in client.jobs()}
        for name, (words, papers) in expected.items():
            citation = jobs[name].cite()
            assert words in citation.methods and keys_of(citation) & optional == papers
            assert "Phaseless 0.1.0" in citation.methods and f"${jobs[name].info.energy}$" in citation.methods
            assert set(jobs[name].info.warnings) <= set(citation.notes)
        assert "its status is running" in str(jobs["half sampled"].cite())
        for unfinished in (jobs["queued"], client.studies()[0]):
            with pytest.raises(ConflictError, match="no energy"):
                unfinished.cite()


@pytest.mark.parametrize(
    ("formula", "basis", "words", "papers"),
    [
        ("H2O", "ccpvdz", "was cc-pVDZ~", {"dunning1989a"}),
        ("HCl", "cc-pvdz", "was cc-pVDZ~", {"dunning1989a", "woon1993a"}),
        ("HI", "def2-svp", "own effective core potential on I.", {"weigend2005a", "peterson2003b"}),
        ("H2", "ma-def2-svp", "def2", {"weigend2005a", "zheng2011a"}),
        (
            "H2O",
            {"name": {"O": "cc-pvtz", "default": "sto-3g"}},
            "} on H and cc-pVTZ",
            {"dunning1989a", "hehre1969a"},
        ),
        ("H2O", {"file": "sha256:" + "0" * 64}, "was read from a file.", set()),
    ],
)
def test_a_basis_is_cited_for_the_elements_that_it_is_on(formula, basis, words, papers):
    citation = described(formula, basis=basis)
    assert words in citation.methods and bool(citation.notes) == (not papers)
    assert {key for key in keys_of(citation) if re.search(r"\d[a-z]$", key)} == papers


def test_options_are_mentioned_only_where_they_were_used():
    plain = keys_of(described())
    hamiltonian = {"relativity": "x2c", "density_fitting": True, "virtual_threshold": 1e-5}
    changed = keys_of(described(hamiltonian=hamiltonian, system={"dropped_virtuals": 3}))
    assert (changed - plain, plain - changed) == (
        {"dyall2001", "stoychev2017", "taube2005"},
        {"purwanto2011"},
    )
    assert keys_of(described(hamiltonian={"virtual_threshold": 1e-5})) == plain  # which dropped nothing
    assert keys_of(described(basis_correction=-0.1)) - plain == {"loos2019", "adler2007"}
    assert keys_of(described(trial={"kind": "uhf", "spin_squared": 0.4})) - plain == {"purwanto2008"}


def test_a_users_text_is_printed_by_latex_and_not_obeyed():
    citation = described(trial={"kind": "ks", "functional": r"\input{x}_50%"})
    assert r"\textbackslash{}input\{x\}\_50\%" in citation.methods


def test_the_command_describes_the_trial_that_auto_picked(client, embedded, monkeypatch, capsys):
    phaseless = commands_for(embedded.url, embedded.token, monkeypatch, capsys)
    job = client.submit(molecule=CHAIN, basis="6-31g", compare=["ccsd(t)"], **SHORT)
    result = job.wait(progress=False)
    citation = result.cite()
    assert f"{result.system.determinants} determinants from heat-bath selected CI" in citation.methods
    assert "guided by the leading determinants" in citation.methods and "16 walkers" in citation.methods
    assert {"holmes2016", "raghavachari1989"} <= keys_of(citation)
    assert phaseless("cite", job.id[:6]).out == f"{citation}\n"
    assert phaseless("cite", job.id, "--json").json == citation.model_dump()


def test_a_study_says_which_member_did_what(client):
    fragments = [{"atoms": [0, 1, 2], "name": "H_3"}, [3]]
    study = client.submit(
        molecule=CHAIN, basis="sto-3g", study="interaction", fragments=fragments, trial="ccsd", **SHORT
    )
    study.wait(progress=False)
    citation = study.cite()
    assert {"boys1970", "linked2026", "purwanto2008"} <= keys_of(citation)
    assert r"For H\_3, the walkers were kept in a pure spin state" in citation.methods
    assert "For H, one determinant is exact" in citation.methods and "1 to 4 electrons" in citation.methods


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_method_object_adds_what_the_files_do_not_tell(monkeypatch):
    monkeypatch.delenv("PHASELESS_URL", raising=False)
    mean_field = scf.RHF(gto.M(atom="Li 0 0 0; H 0 0 1.6", basis="sto-3g", verbose=0)).run()
    citation = AFQMC(mean_field, frozen=1).run(**SHORT).cite()
    assert re.search(r"PySCF RHF calculation in the STO-3G\S* basis, with 1 orbital frozen", citation.methods)
    assert {"hehre1969a", "purwanto2011", "lam2015"} <= keys_of(citation)


def test_the_citation_file_is_valid_and_agrees_with_the_bibtex():
    check = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "citation-file-format"]
    subprocess.run([*check, ROOT / "CITATION.cff"], check=True, capture_output=True)
    stated = yaml.safe_load((ROOT / "CITATION.cff").read_text())
    bibtex = re.sub("[{}]", "", described().bibtex)
    assert stated["version"] == version("phaseless")
    assert stated["title"] in bibtex and stated["authors"][0]["name"] in bibtex


@pytest.mark.parametrize(
    ("trial", "words", "papers"),
    [
        ({"kind": "ghf", "reference": "uhf"}, "real generalized Hartree--Fock", {"purwanto2008"}),
        (
            {"kind": "oomp2", "reference": "uhf", "kappa": 1.45, "spin_squared": 0},
            "= 1.45 hartree",
            {"lee2018"},
        ),
        (
            {"kind": "self-consistent", "reference": "uhf", "iterations": 3, "spin_squared": 0.4},
            "after 3 iterations that started from unrestricted",
            {"qin2016", "shi2021", "purwanto2008"},
        ),
    ],
)
def test_the_other_determinants(trial, words, papers):
    citation = described(trial=trial)
    assert words in citation.methods and keys_of(citation) - keys_of(described()) == papers
