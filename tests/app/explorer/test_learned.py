"""The learned servers, live."""

import httpx
import pytest
from playwright.sync_api import expect

from tests.app.explorer.driver import Explorer

NAMES = ["a", "b", "<img src=x onerror=alert(1)>"]
OVERFLOWING = "nodes => nodes.filter(node => node.scrollWidth > node.clientWidth).map(node => node.textContent)"


def read(url, label, names, times):
    """Plans 30 keys and reports each opset, so many times. A server takes as many milliseconds as its place."""
    request = {"cluster": label, "keys": list(map(str, range(30)))}
    request["topology"] = {"kind": "ring", "servers": names, "replication": 1}
    with httpx.Client(base_url=url, trust_env=False) as client:
        for _ in range(times):
            reports = [
                {"ticket": one["ticket"], "server": one["server"], "took_ms": 1 + names.index(one["server"])}
                for one in client.post("/v1/plan", json=request).raise_for_status().json()["opsets"]
            ]
            client.post("/v1/plan", json={"cluster": label, "reports": reports}).raise_for_status()


@pytest.mark.parametrize("label", ["shop", "<b>é/?#%"])
def test_a_cluster_appears_and_changes_with_no_reload(explorer, service, label):
    page = explorer.page
    page.fill("#cluster", label)
    expect(page.locator("#learned-note")).to_contain_text("Nothing has been planned")
    read(service.url, label, NAMES, 20)
    expect(page.locator("#learned-rows th")).to_have_text(sorted(NAMES))
    read(service.url, label, NAMES[:2], 1)
    expect(page.locator("#learned-rows th")).to_have_text(NAMES[:2])
    page.fill("#cluster", f"{label}, another")
    expect(page.locator("#learned-table")).to_be_hidden()


def test_the_figures_are_the_services_and_outlast_its_absence(page, service):
    server = {"server": "a", "state": "resting", "base_ms": 0.123456, "ms_per_mb": None, "share": 0.25}
    page.route("**/v1/clusters/given", lambda route: route.fulfill(json={"servers": [server]}))
    Explorer(page, f"{service.url}/?cluster=given")
    cells = page.locator("#learned-rows td")
    expect(cells).to_have_text(["resting", "0.123", "–", "25.0%", ""])
    server |= {"state": "ok", "ms_per_mb": 8}
    expect(cells).to_have_text(["ok", "0.123", "8", "25.0%", ""])
    for width in (320, 390, 700, 920):
        page.set_viewport_size({"width": width, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert page.locator("#learned-table, #learned-table :is(th, td)").evaluate_all(OVERFLOWING) == []

    page.route("**/v1/clusters/given", lambda route: route.abort())
    expect(page.locator("#learned-note")).to_contain_text("does not answer")
    expect(page.locator("#learned-table.old")).to_be_visible()


@pytest.mark.parametrize("width", [390, 1440])
def test_a_link_to_the_card_shows_it(page, service, width):
    read(service.url, "linked", [f"db-{number}" for number in range(5)], 1)
    page.set_viewport_size({"width": width, "height": 800})
    Explorer(page, f"{service.url}/?cluster=linked#learned")
    expect(page.locator("#learned-rows tr")).to_have_count(5)
    expect(page.locator("#learned")).to_be_in_viewport(ratio=0.99)
