"""Every report and row of a study says what was computed, and keeps the warnings."""

import csv

import pytest

from phaseless.export import tables
from phaseless.study import StudyResult
from tests.studies.members import ATOMIZATION, combined, laid_out

SYSTEMS = [
    {"orbitals": 6, "electrons": electrons, "formula": formula}
    for formula, electrons in (("H2O", (4, 4)), ("O", (4, 2)), ("H", (1, 0)))
]


def atomization(references=("RHF", "UHF", None), study="reaction", repeats=1, **fields):
    layout = laid_out(study, species=ATOMIZATION, common={"trial": "hf"}, **fields)
    findings = combined(
        layout,
        [-75.0, -73.8, -0.47] * repeats,
        [1e-4] * 3 * repeats,
        system=SYSTEMS * repeats,
        trial=[{"kind": kind} for kind in ("rhf", "uhf", "rohf")] * repeats,
        compare=[{"ccsd(t)": energy} for energy in (-75.0, -73.8, -0.47)] * repeats,
        compare_reference=references * repeats,
        warnings=[[], ["Mind the oxygen."], []] * repeats,
    )
    return StudyResult(**dict(findings), id="abc", study=study, status="done", spec=layout[0])


def test_the_report_names_each_member_and_the_mean_fields_of_the_comparison():
    text = atomization().report("hartree")
    assert "H2O singlet | O triplet | H doublet, sto-3g, trial rhf | trial uhf | trial rohf" in text
    assert "O, triplet, sto-3g, trial uhf" in text
    assert "0.260000 hartree (from RHF and UHF)" in text


@pytest.mark.parametrize(
    ("references", "warned"),
    [
        (("RHF", "UHF", None), False),
        (("RHF", "ROHF", "ROHF"), False),
        (("RHF", "ROHF", "UHF"), True),
        (("broken-symmetry UHF", "UHF", None), True),
    ],
)
def test_comparisons_from_unlike_mean_fields_get_a_warning(references, warned):
    warnings = " ".join(atomization(references).warnings)
    assert (f"{references[0]} for H2O; {references[1]} for O" in warnings) == warned


def test_a_data_frame_keeps_the_subjects_and_the_warnings():
    members = atomization().to_frame()
    assert list(members["formula"]) == ["H2O", "O", "H"] and list(members["multiplicity"]) == [1, 3, 2]
    assert list(members["warnings"]) == ["", "Mind the oxygen.", ""]
    points = atomization(study="timestep_limit", repeats=2, timesteps=[0.01, 0.02]).to_frame()
    assert list(points.loc[1, ["formula", "basis", "warnings"]]) == [
        "H2O | O | H",
        "sto-3g",
        "Mind the oxygen.",
    ]


def test_every_row_of_a_csv_has_its_subject_unit_and_warnings(tmp_path):
    tables.result_csv(
        tmp_path / "s.csv", atomization(study="timestep_limit", repeats=2, timesteps=[0.01, 0.02])
    )
    rows = list(csv.DictReader((tmp_path / "s.csv").read_text().splitlines()))
    assert [row["row"] for row in rows] == ["study", "point", "point", *["member"] * 6]
    assert {(row["unit"], row["subject.basis"]) for row in rows} == {("hartree", "sto-3g")}
    assert [row["subject.trial"] for row in rows[2:5]] == ["rhf | uhf | rohf", "rhf", "uhf"]
    assert all(
        ("Mind the oxygen" in row["warnings"]) == ("O" in row["subject.formula"].split()) for row in rows
    )


def test_basis_corrections_add_up_like_the_energies():
    layout = laid_out("reaction", species=ATOMIZATION, common={"basis_correction": True})
    energies, errors = [-75.0, -73.8, -0.47], [3e-4, 4e-4, 0.0]
    findings = combined(layout, energies, errors, basis_correction=[-0.1, -0.07, -0.001])
    assert (findings.energy.mean, findings.basis_correction) == pytest.approx((0.26, 0.028))
    assert (findings.corrected_energy.mean, findings.corrected_energy.error) == pytest.approx((0.288, 5e-4))
    result = StudyResult(**dict(findings), id="abc", study="reaction", status="done", spec=layout[0])
    assert "0.2880(5) hartree" in result.report("hartree")
    assert list(result.to_frame("hartree")["corrected_energy"]) == pytest.approx([-75.1, -73.87, -0.471])
    assert combined(layout, energies, basis_correction=[-0.1, None, -0.001]).corrected_energy is None


def test_a_fit_across_bases_is_not_corrected_again():
    layout = laid_out("basis_limit", "He 0 0 0", {"basis_correction": True}, bases=["cc-pvdz", "cc-pvtz"])
    found = combined(
        layout, [-2.88, -2.9], mean_field_energy=[-2.85, -2.86], basis_correction=[-0.02, -0.003]
    )
    assert found.energy and found.corrected_energy is None
    assert [point.corrected_energy.mean for point in found.points] == pytest.approx([-2.9, -2.903])
