"""In Chromium: asking for an excited state, and reading an excitation study."""

from playwright.sync_api import expect

from tests.dashboard.browser import faults, press, shown
from tests.service.harness import H2, ok, wait_until


def test_the_form_takes_a_state_and_lists_the_irreps(page, api):
    page.goto("submit")
    page.get_by_label("Geometry", exact=True).fill("H 0 0 0; H 0 0 0.74")
    page.get_by_label("Basis", exact=True).fill("6-31g")
    page.get_by_text("Excited state", exact=True).click()
    page.get_by_label("Irrep").fill("B1")
    page.get_by_label("Root").fill("1")
    press(page, "Submit")
    assert "Ag, B1g, B2g" in faults(page)["Irrep"]
    page.get_by_label("Irrep").fill("B1u")
    press(page, "Submit")
    assert shown(page, api)["spec"]["state"].items() >= {"irrep": "B1u", "root": 1}.items()


def test_an_excitation_study_names_its_states_in_electronvolts(site, page, api):
    common = {"molecule": H2["molecule"], "basis": "sto-3g"}
    spec = {"study": "excitation", "common": common, "states": [{"irrep": "B1u"}]}
    study = ok(api.post("/v1/studies", json=spec))
    ground, worker = study["members"][0]["job"], site.worker()
    for _ in study["members"]:
        lease = wait_until(worker.claim, "work")
        energy, irrep, change = (-1.0, "Ag", None) if lease["job"] == ground else (-0.5, "B1u", "1ag → 1b1u")
        state = {"multiplicity": 1, "irrep": irrep, "root": 0, "excitation": change}
        worker.prepare(lease, content=irrep.encode(), exact=True, trial_energy=energy, state=state)
    page.goto(f"studies/{study['id']}")
    expect(page.locator("#points")).to_contain_text("1 ¹B1u (1ag → 1b1u)")
    expect(page.locator("#points")).to_contain_text("13.605")
    expect(page.get_by_text("excitation energy / eV")).to_be_visible()
