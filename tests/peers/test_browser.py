"""Headless Chromium opens each kind of report. With SCREENSHOTS set to a folder, pictures of them go there."""

import os
import random
import shutil
from pathlib import Path
from xml.etree import ElementTree

import pytest
from common import ROOT, shrink
from playwright.sync_api import sync_playwright

TRACE = ROOT / "traces/web.pcap.zst"
HOSTILE = "<script>alert(1)</script>"
REPORTS = ["link", "network", "comparison", "search", "sweep", "mesonet"]
VIEWS = {"wide": (1200, "light"), "narrow": (375, "light"), "dark": (1200, "dark")}


def forty_routers():
    """As GML: each router is joined to its nearest earlier one, and every other one to two."""
    dice = random.Random(1)
    places = [(dice.uniform(38, 58), dice.uniform(-8, 28)) for _ in range(40)]
    lines = [f'node [ id {n} label "r{n}" Latitude {y} Longitude {x} ]' for n, (y, x) in enumerate(places)]
    for n, (y, x) in enumerate(places):
        near = sorted(range(n), key=lambda other: (places[other][0] - y) ** 2 + (places[other][1] - x) ** 2)
        lines += [f'edge [ source {n} target {other} LinkLabel "100 Mbps" ]' for other in near[: 1 + n % 2]]
    return "graph [\n" + "\n".join(lines).replace('"r7"', '"=1+1"') + "\n]"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reports")
    (folder / "map.gml").write_text(forty_routers())
    shrink("init", folder / "map.gml", "-o", folder / "net.toml")
    shrink("predict", folder / "net.toml", "--set", f"group.0.name={HOSTILE}", "-o", folder / "network")
    shrink("predict", TRACE, "--capacity", "80Mbps", "--alpha", 0.5, "-o", folder / "link")
    shrink("compare", TRACE, "--vary", "capacity=75Mbps,100Mbps,200Mbps", "-o", folder / "comparison")
    shrink("capacity", TRACE, "--target", "fct_p99<800ms", "--target", "drop_rate<0.1%", "-o", folder / "search")
    varied = ["--vary", "capacity=75Mbps,90Mbps,200Mbps", "--vary", "queue=droptail,codel", "--vary", "growth=1,1.1"]
    shrink("sweep", TRACE, *varied, "-o", folder / "sweep")
    shrink(
        "predict", ROOT / "scenarios/mesonet.toml", "--set", "duration=2s", "--alpha", 0.05, "-o", folder / "mesonet"
    )
    return folder


@pytest.fixture(scope="module")
def browser():
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    assert path, "install Chromium"
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


@pytest.fixture
def page(browser):
    """Fails the test on a console message, a dialog, or a request for anything but the report."""
    page, faults = browser.new_page(offline=True), []
    page.on("console", lambda message: faults.append(message.text))
    page.on("pageerror", lambda error: faults.append(error.message))
    page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
    page.on("request", lambda request: request.url.endswith("/report.html") or faults.append(request.url))
    yield page
    page.close()
    assert faults == []


@pytest.mark.parametrize("view", VIEWS)
@pytest.mark.parametrize("report", REPORTS)
def test_it_opens_and_fits(folder, page, report, view):
    width, scheme = VIEWS[view]
    page.set_viewport_size({"width": width, "height": 800})
    page.emulate_media(color_scheme=scheme)
    page.goto((folder / report / "report.html").as_uri())
    assert page.locator("h1").inner_text() and page.locator("figure svg").count() >= 2
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    is_white = page.evaluate("getComputedStyle(document.body).backgroundColor") == "rgb(255, 255, 255)"
    assert is_white == (scheme == "light")
    if shots := os.environ.get("SCREENSHOTS"):
        page.screenshot(path=Path(shots) / f"{report}-{view}.png", full_page=True)


def test_hovering_shows_values(folder, page):
    page.set_viewport_size({"width": 1200, "height": 2000})
    page.goto((folder / "link/report.html").as_uri())
    page.locator(".hit").nth(5).hover()
    assert "server>client: " in page.locator("#tip").inner_text() and page.locator("#tip").is_visible()


def test_every_figure_is_saved_as_svg_with_its_names_as_text(folder, page):
    page.goto((folder / "network/report.html").as_uri())
    assert HOSTILE in page.locator("main").inner_text()
    texts = set()
    for button in page.get_by_role("button", name="Save SVG").all():
        with page.expect_download() as download:
            button.click()
        svg = ElementTree.parse(download.value.path()).getroot()
        assert svg.tag.endswith("}svg") and all(line.get("stroke") for line in svg.findall(".//{*}line"))
        texts |= {text.text for text in svg.findall(".//{*}text")}
    assert {"Load", "Loss", "The network", "=1+1"} <= texts
