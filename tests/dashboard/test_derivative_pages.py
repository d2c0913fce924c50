"""In Chromium, with real workers: a study of derivatives goes from the form to its tables and charts."""

import pytest
from playwright.sync_api import expect

from tests.dashboard.browser import PATIENCE_MS, press, sign_in

SPEC = """
study = "{study}"
seed = 1

[common]
basis = "6-31g"
compare = ["fci"]
molecule = {{ geometry = "H 0 0 0; H 0 0 0.76" }}
sampling = {{ blocks = 12, walkers = 8, streams = 1 }}
"""


@pytest.fixture(scope="module")
def page(browser, embedded):
    with browser.new_context(base_url=f"{embedded.url}/dashboard/") as context:
        context.set_default_timeout(PATIENCE_MS)
        page = context.new_page()
        sign_in(page, embedded.url, embedded.token)
        yield page


@pytest.mark.parametrize(
    ("study", "table", "row", "charts"),
    [
        ("gradient", "Gradient", "H1 z", ["Gradient", "Gradient less FCI"]),
        ("frequencies", "Frequency", "mode 1", ["Frequency", "Frequency less FCI"]),
        ("response", "Polarizability", "zz", ["Polarizability", "Polarizability less FCI"]),
        ("optimization", "Bond", "H0–H1", ["Curve"]),
    ],
)
def test_the_open_page_comes_to_show_the_result_beside_full_ci(page, study, table, row, charts):
    page.goto("submit/spec")
    page.get_by_label("Spec", exact=True).fill(SPEC.format(study=study))
    press(page, "Submit")
    expect(page.locator("#status")).to_have_text("done")
    cells = page.get_by_role("region", name=table, exact=True).get_by_role("row").filter(has_text=row)
    ours, exact = cells.get_by_role("cell").all_inner_texts()[1:3]
    # With two electrons the trial is exact.
    assert float(ours.partition("(")[0]) == pytest.approx(float(exact), rel=5e-3)
    for title in charts:
        chart = page.locator("figure").filter(has=page.get_by_text(title, exact=True))
        expect(chart.locator(".series-0 circle").first).to_be_visible()
    page.set_viewport_size({"width": 320, "height": 640})
    assert page.evaluate("document.documentElement.scrollWidth") <= 320
    page.set_viewport_size({"width": 1280, "height": 720})
