import sys

import pytest

from phaseless.display import jobs
from phaseless.display.progress import Bar, Step, progress_bar
from phaseless.results import JobInfo
from phaseless.subject import subject_of

H2 = {"basis": "sto-3g", "molecule": {"geometry": "H 0 0 0; H 0 0 0.74"}}


def running(sampling=None, **fields):
    return JobInfo(**{"id": "abc", "status": "running", "spec": H2 | {"sampling": sampling or {}}} | fields)


def lines_of(*states):
    """The bar's lines for states that are ten seconds apart."""
    lines = []
    bar = Bar(lambda stage, line, fraction: lines.append(line), clock=lambda: 10.0 * len(lines))
    for state in states:
        bar.update(jobs.step(state))
    return lines


def test_halving_the_error_takes_three_times_as_long_again():
    energy = {"mean": -1.1372, "error": 0.002}
    lines = lines_of(running(blocks=100, energy=energy), running(blocks=200, energy=energy))
    assert lines[1] == "sampling  E = -1.137(2)  block 200  about 60 s left"


def test_a_block_count_is_for_each_stream():
    lines = lines_of(*(running({"blocks": 100, "streams": 2}, blocks=blocks) for blocks in (20, 50)))
    assert lines[1].endswith("about 50 s left")


def test_no_time_is_promised_on_an_error_that_is_not_trusted():
    energy = {"mean": -1.1372, "error": 0.0002, "reliable": False}
    assert "left" not in lines_of(running(blocks=5, energy=energy), running(blocks=9, energy=energy))[1]


def test_a_terminal_gets_a_live_bar_on_stderr(monkeypatch, capsys):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    with progress_bar(True) as bar:
        bar.update(Step("sampling", "[/bold] {E}", 0.5))
    printed = capsys.readouterr()
    assert printed.out == "" and "sampling  [/bold] {E}" in printed.err and "\x1b[" in printed.err


def test_a_waiting_job_says_why():
    assert lines_of(running(status="queued", waiting="No worker has a GPU.")) == [
        "queued  No worker has a GPU."
    ]


@pytest.mark.parametrize("field", ["name", "failure", "waiting"])
def test_users_text_stays_text(field):
    report = jobs.report(running(**{field: "<script>\x1b[2J"}, warnings=["<script>\x1b[2J"]))
    assert "<script>" not in report.html() and report.html().count("&lt;script&gt;") == 2
    assert "\x1b" not in report.text()


def test_estimators_are_shown_with_their_errors():
    estimators = {
        "spin_squared": {"mean": 0.7512, "error": 0.0003},
        "dipole": {"mixed": {"mean": [0.0, 0.81], "error": [0.02, 0.03]}},
    }
    text = jobs.report(running(estimators=estimators)).text()
    assert "0.7512(3)" in text and "[0.00(2), 0.81(3)]" in text


def test_a_report_says_what_was_computed():
    system = {"orbitals": 7, "electrons": (5, 4), "formula": "H2O", "ghosts": 3}
    basis = {"name": {"O": "ccecp-cc-pvdz", "H": "sto-3g"}, "ecp": {"O": "ccecp"}}
    spec = {"basis": basis, "molecule": {"file": "sha256:" + "0" * 64, "charge": 1}, "trial": "auto"}
    text = jobs.report(running(spec=spec, system=system, trial={"kind": "cisd"})).text()
    basis_text = "O: ccecp-cc-pvdz / H: sto-3g + ECP O: ccecp"
    assert f"H2O with 3 ghost atoms, charge +1, doublet, {basis_text}, trial cisd" in text


def test_a_job_stored_without_a_formula_has_that_of_its_geometry():
    job = running(system={"orbitals": 2, "electrons": (2, 0)}, trial={"kind": "rohf"})
    assert str(subject_of(job)) == "H2, triplet, sto-3g, trial rohf"


def test_the_bias_stands_beside_the_error_bar():
    energy = {"mean": -1.1372, "error": 0.0002}
    assert (
        "-1.1372(2) hartree, bias about 0.000043" in jobs.report(running(energy=energy, bias=4.3e-5)).text()
    )
    assert "bias" not in jobs.report(running(energy=energy)).text()


def test_the_default_trial_is_reported_with_its_reason_and_a_named_one_whole():
    details = {"kind": "sci", "guide": "50 determinants", "active_orbitals": 23}
    chosen = dict(jobs.report(running(trial=details | {"reason": "It is small."})).facts)
    assert (chosen["trial"], chosen["why this trial"]) == ("sci, guide 50 determinants", "It is small.")
    assert "active orbitals 23" in dict(jobs.report(running(trial=details)).facts)["trial"]
