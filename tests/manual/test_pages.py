"""The generated tables and plots: that they are up to date, and that their arithmetic is right."""

import re

import pytest
from PIL import Image

from benchmarks import correlated, coverage, large_molecules
from phaseless.results import Estimate
from phaseless.studies.results import Quantity
from validation import case, excited, pages, records, timed_jobs
from validation.case import Case, Outcome
from validation.pages import accuracy, derivatives, measured, plots
from validation.pages import large_molecules as large_tables
from validation.pages.stored import Result, Stored
from validation.sets import store


@pytest.fixture(scope="module")
def stored():
    return Stored()


def test_the_pages_and_plots_show_the_stored_results(stored):
    advice = "run python -m validation page"
    for page in pages.PAGES:
        text = page.read_text("utf-8")
        assert pages.BLOCK.search(text) and pages.filled(text, stored) == text, advice
    for name, shown in plots.descriptions(stored).items():
        with Image.open(pages.IMAGES / name) as image:
            assert image.info["Description"] == shown, advice


def test_every_case_has_a_place_in_the_pages(stored):
    text = "".join(page.read_text("utf-8") for page in pages.PAGES)
    named = {
        word for _, block, arguments, _ in pages.BLOCK.findall(text) for word in (block, *arguments.split())
    }
    assert stored.tables.keys() <= named
    assert case.load(case.RESULTS).keys() <= {
        each.case.name for table in stored.tables.values() for each in table
    }
    assert measured.COVERAGE.keys() == coverage.CASES.keys()
    assert set(derivatives.CASES) <= correlated.CASES.keys()
    clusters = {f"water{n}{suffix}" for n in large_tables.CLUSTERS for suffix in ("", "-triples")}
    assert large_tables.JOBS.keys() | clusters == large_molecules.CASES.keys()


def test_every_stored_result_names_its_commit():
    for path in (case.RESULTS, excited.RESULTS, store.PATH, *records.FOLDER.glob("*.json")):
        for name, record in records.read(path).items():
            assert re.fullmatch(r"[0-9a-f]{7,}\+?", record["commit"]), (path.name, name)


def test_the_stated_bias_is_held_against_the_true_error_in_one_unit():
    def result(error, bar, bias, unit="hartree"):
        outcome = Outcome(value=Estimate(mean=5 + error, error=bar), bias=bias)
        return Result(Case("some/case", {}, exact=Estimate(mean=5, error=0), unit=unit), outcome, {})

    # In mEh the errors are 3, −4 and 5, and the biases 2, 2 and 6.
    results = [result(3e-3, 6e-4, 2e-3), result(-4e-3, 9e-4, 2e-3), result(3.13755, 0, 3.76506, "kcal/mol")]
    found = accuracy.honesty([*results, results[0]._replace(outcome=None)])
    assert list(found.values()) == ["2 of 3 (67%)", "2.00", "4.08", "0.5"]


def test_a_peers_time_is_its_steps_times_their_time_and_an_unfinished_system_is_not_run():
    job = {"seconds": 2.0, "preparation": 1.0, "energy": -1.0, "error": 3e-4, "raw_variance": 0.05}
    results = {"benzene/rhf": job, "benzene/ipie": {"microseconds": 100}, "benzene/default/1": job}
    found = timed_jobs.comparison(results, "benzene")
    # 1 mEh needs an imaginary time of 50,000, which is ten million steps.
    assert found.ipie == pytest.approx(1000) and found.trot is None and found.default is None
    results |= {"benzene/default/2": job, "benzene/default/3": job | {"seconds": 5.0}}
    found = timed_jobs.comparison(results, "benzene")
    assert found.default == 3 and found.energy.error == pytest.approx(3e-4 / 3**0.5)


def test_a_new_run_of_the_derivatives_takes_the_place_of_the_published_rows(tmp_path):
    def quantity(mean, error, **compare):
        return Quantity(mean=mean, error=error, compare=compare).model_dump()

    def diagonal(across, along):
        return [[across, 0, 0], [0, across, 0], [0, 0, along]]

    seconds = {"seconds": 7}
    results = records.Records(tmp_path / "correlated.json")
    results.merge(records.read(records.FOLDER / "correlated.json"))
    for name, result in {
        "gradient-OH": {"gradient": quantity([[0, 0, -0.012]], [[0, 0, 3e-4]], fci=[[0, 0, -0.011]])},
        "reference-OH": {"gradient on H": -0.0099},
        "HF": {
            "structure": {"H0–F1": quantity(0.93, 2e-4)},
            "frequencies": quantity([4000], [5]),
            "optimization": seconds,
            "vibration": seconds,
        },
        "optimization-H2O": {"structure": {"angle": quantity(102, 0.3), "bond": quantity(0.97, 0.002)}},
        "dipole-NH3": {
            "dipole": quantity([0, 0, -0.6], [0, 0, 0.004], fci=[0, 0, -0.61]),
            "polarizability": quantity(diagonal(9, 6), diagonal(0.02, 0.03), fci=diagonal(9.1, 6.1)),
        },
        "dimer": {"kcal/mol": {"mean": -4, "error": 0.04}, "compare": {"ccsd(t)": -3.9}},
    }.items():
        results.add(name, seconds | result)
    text = derivatives.derivatives(Stored(tmp_path))
    expected = (
        "12.0(3) | Full CI 9.90",
        "0.9300(2)",
        "4000(5)",
        "0.970(2) Å, 102.0(3)°",
        "0.600(4) | Full CI 0.6100",
    )
    assert all(
        cells in text for cells in (*expected, "6.00(3) | Full CI 6.100", "-4.00(4) | CCSD(T) -3.90")
    ), text
