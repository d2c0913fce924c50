"""In Chromium: a trial's own control, and the pages of a composite and of its unsampled members."""

import json

from playwright.sync_api import expect

from phaseless import Client
from tests.dashboard.browser import press, shown
from tests.service.harness import ok, wait_until


def test_kappa_is_asked_for_with_its_trial(site, page, api):
    page.goto("submit")
    page.get_by_label("Geometry", exact=True).fill("H 0 0 0; H 0 0 0.74")
    page.get_by_label("Basis", exact=True).fill("sto-3g")
    expect(page.get_by_label("Kappa")).to_be_hidden()
    page.get_by_label("Trial", exact=True).select_option("oomp2")
    page.get_by_label("Kappa").fill("1.1")
    press(page, "Submit")
    with Client(site.url, api.token) as client:
        trial = client.job(shown(page, api)["id"]).info.spec.trial
    assert (trial.kind, trial.kappa) == ("oomp2", 1.1)


def test_a_composite_shows_its_parts(site, page, api):
    common = {"molecule": {"geometry": "He 0 0 0"}, "trial": "hf", "sampling": {"blocks": 50, "streams": 1}}
    spec = {"bases": ["cc-pvdz", "cc-pvtz"], "method": "mp2", "sampled_basis": "6-31g", "common": common}
    page.goto("submit/spec")
    page.get_by_label("Spec", exact=True).fill(json.dumps({"study": "basis_limit", **spec}))
    press(page, "Submit")
    study, worker = shown(page, api), site.worker()
    for index in range(4):
        lease = wait_until(worker.claim)
        worker.prepare(lease, content=bytes([index]), mean_field_energy=-1.0, compare={"mp2": -1.25})
    ok(worker.report(wait_until(worker.claim_stream), range(50), seconds=9))
    wait_until(lambda: ok(api.get(f"/v1/studies/{study['id']}"))["status"] == "done")
    page.reload()
    expect(page.locator("main")).to_contain_text("part: limit")
    expect(page.locator("main")).to_contain_text("The correlation energy at the limit is")
    page.get_by_role("link", name="6-31g, MP2").click()
    expect(page.locator("main")).to_contain_text("-1.250000")
