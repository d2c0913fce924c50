"""Specs on disk and as keywords."""

import json
from pathlib import Path

import numpy as np
import pytest

from phaseless.errors import InputError
from phaseless.submission import for_the_wire, load
from tests.client.resaved import RESAVED

TOML = """# Ion
basis = "sto3g"
[molecule]
file = "ion.xyz"
charge = -1
[sampling]
timestep = 0.01
"""
JSON = json.dumps(
    {"basis": "sto3g", "molecule": {"file": "ion.xyz", "charge": -1}, "sampling": {"timestep": 0.01}},
    indent=1,
)
NOT_THE_SAME_LANGUAGE = {"fortran exponents", "decimal commas", "upper case"}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """A folder with a geometry, below the working directory."""
    (tmp_path / "my specs").mkdir()
    (tmp_path / "my specs" / "ion.xyz").write_text("1\n\nH 0 0 0\n")
    monkeypatch.chdir(tmp_path)
    return Path("my specs")


@pytest.mark.filterwarnings("ignore:.*not UTF-8")
@pytest.mark.parametrize("way", RESAVED)
def test_a_spec_saved_again_reads_the_same_or_is_refused(folder, way):
    for name, content in {"ion.toml": TOML, "ion.json": JSON}.items():
        (folder / name).write_bytes(RESAVED[way](content))
        if way in NOT_THE_SAME_LANGUAGE:
            with pytest.raises(InputError):
                load(folder / name, {})
            continue
        spec = load(folder / name, {})
        assert (spec.name, spec.molecule.charge, spec.sampling.timestep) == ("ion", -1, 0.01)
        assert spec.molecule.file == str((folder / "ion.xyz").absolute())


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("a.toml", "[sampling]\ntimestep = 0,01", "line 2.*decimal point"),
        ("a.toml", "basis = cc-pvdz", "quotes"),
        ("a.toml", 'molecule = "C:\\Users\\me.xyz"', "paths with /"),
        ("a.toml", "a = " + "[" * 5000, "nested"),
        ("a.json", '{"basis": "a", "basis": "b"}', "twice"),
        ("a.json", "[]", "table"),
        ("a.json", '{"sampling": {"timestep": NaN}}', "sampling.timestep.*finite"),
        ("a.toml", 'basis = "a"\nmolecule = "absent.xyz"', "molecule.file.*absent.xyz"),
        ("a.toml", 'basis = "a"\nmolecule = { file = "." }', "molecule.file.*not a regular file"),
    ],
)
def test_a_bad_file_is_refused_with_the_cause(folder, name, content, words):
    (folder / name).write_text(content)
    with pytest.raises(InputError, match=words):
        load(folder / name, {})


@pytest.mark.parametrize(
    ("name", "content", "keywords", "field"),
    [
        ("geometry", b"H 0 0 0", {"basis": "a"}, "molecule.file"),
        ("qc.json", b'{"symbols": ["H"], "geometry": [0, 0, 0]}', {"basis": "a"}, "molecule.file"),
        ("frames.json", b'[{"symbols": ["H"], "geometry": [0, 0, 0]}]', {"basis": "a"}, "molecule.file"),
        ("commented", b"# by hand\r&FCI NORB=1", {}, "hamiltonian.file"),
        ("FCIDUMP", " &fci NORB=1\n".encode("utf-16"), {}, "hamiltonian.file"),
        ("ham.h5", b"\x89HDF\r\n\x1a\n\0\0", {}, "hamiltonian.file"),
    ],
)
def test_other_files_are_told_by_their_content(folder, name, content, keywords, field):
    (folder / name).write_bytes(content)
    assert load(folder / name, keywords).files() == {field: str((folder / name).absolute())}


def test_a_guessed_encoding_is_warned_of(folder):
    (folder / "ion.toml").write_bytes(f'name = "вода"\n{TOML}'.encode("cp1251"))
    with pytest.warns(UserWarning, match="not UTF-8"):
        assert load(folder / "ion.toml", {}).molecule.charge == -1


def test_a_spec_from_notepad_with_windows_paths_is_read(folder):
    Path("ion.toml.txt").write_text("basis = 'a'\n[molecule]\nfile = 'my specs\\ion.xyz'\n")
    assert load("ion.toml.txt", {}).molecule.file == str((folder / "ion.xyz").absolute())


def test_keywords_find_their_tables(folder):
    spec = load(
        None,
        {
            "molecule": "H 0 0 0; H 0 0 0.74",
            "basis": {"H": "cc-pvdz"},
            "trial": "noci",
            "epsilon": np.float32(0.5),
            "seed": np.int64(3),
            "trial.seed": 4,
            "device": "cpu",
        },
    )
    assert spec.molecule.geometry.startswith("H 0") and spec.basis.name == {"H": "cc-pvdz"}
    assert (spec.trial.epsilon, spec.trial.seed, spec.sampling.seed, spec.resources.device) == (
        0.5,
        4,
        3,
        "cpu",
    )
    with pytest.raises(InputError, match=r"did you mean 'sampling\.target_error'"):
        load(folder / "ion.xyz", {"basis": "a", "target_eror": 1e-3})


def test_keywords_take_over_from_the_file(folder):
    (folder / "a.toml").write_text(TOML + '[trial]\nkind = "noci"\nepsilon = 1e-5')
    spec = load(folder / "a.toml", {"molecule": "He 0 0 0", "trial": "cisd", "basis": "6-31g(d,p)"})
    assert (spec.molecule.file, spec.molecule.charge, spec.basis) == (None, -1, "6-31g(d,p)")
    assert (spec.trial.kind, spec.trial.epsilon, spec.sampling.timestep) == ("cisd", None, 0.01)


def test_every_file_of_a_study_is_uploaded_and_no_path_is_sent(folder):
    for name in ("dz.nw", "ecp.nw"):
        (folder / name).write_text("")
    (folder / "a.toml").write_text(
        """study = "basis_limit"
        bases = ["dz.nw", "cc-pvtz"]
        common.basis.ecp_file = "ecp.nw"
        species = [{ coefficient = 1, molecule = "ion.xyz" }, { coefficient = -1, molecule = "H 0 0 0" }]"""
    )
    sent = for_the_wire(load(folder / "a.toml", {"walkers": 8, "target_error": 0.01}), lambda path: path.stem)
    assert sent["bases"] == [{"file": "dz"}, {"name": "cc-pvtz"}]
    assert sent["common"] == {"basis": {"ecp_file": "ecp"}, "sampling": {"walkers": 8}}
    assert (sent["species"][0]["molecule"], sent["target_error"]) == ({"file": "ion"}, 0.01)
