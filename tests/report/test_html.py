import json
import os
import shutil
from html.parser import HTMLParser

import numpy as np
import pytest

from localko.report.html import fragment, render
from localko.report.page import Cell
from localko.result import COMPARISON_CAVEAT
from tests.report.report_cases import HOSTILE, genetic, hostile, learned, linked, plain, run, shaped

FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --disable-dev-shm-usage"
)


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(html)
        self.text = " ".join(self.text.split())

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)

    def handle_data(self, data):
        self.text += data


def test_the_finding_comes_first_and_the_page_holds_what_repeats_it():
    result = plain()
    text = Page(render(result)).text
    linked = len(set().union(*result.selected.values()))
    finding = text.index(f"Of 13 features tested, {linked} are linked to y")
    assert finding < text.index("What is guaranteed") < text.index("Methods")
    assert "If the model of the features is right, on average at most 20% of each region's" in text
    for part in ("Difference", "f0 <= 0", "seed1", f"numpy{np.__version__}"):
        assert part in text


def test_an_empty_result_says_why_and_claims_nothing():
    text = Page(render(shaped(1, 0))).text
    assert "none could be linked" in text and "does not show that none matters" in text
    assert "Why: no feature or set passed at fdr 0.2; fewer than 5 candidates" in text
    assert COMPARISON_CAVEAT not in text


def test_a_run_with_no_test_still_has_a_report():
    result = run(regions={"none": "f0 > 9", "few": "f0 > 2.9"})
    for html in (render(result), fragment(result)):
        assert "No region could be tested" in html and "too few rows" in html


def test_a_failed_check_stands_beside_the_finding():
    X = np.random.default_rng(0).normal(size=(600, 12))
    result = run(X, X[:, :8].sum(axis=1), regions=None, knockoffs=X[::-1] + 2)
    text = Page(render(result)).text
    assert text.index("Treat this with caution") < text.index("What is guaranteed")
    assert "If the supplied knockoffs are valid" in text
    assert result.warnings[0] in text and result.warnings[0] in Page(fragment(result)).text


@pytest.mark.parametrize(
    ("make", "picture", "words"),
    [(learned, "tree of learned regions", "true ones"), (genetic, "genome", "counted allele")],
)
def test_trees_and_genotypes_get_their_own_pictures(make, picture, words):
    html = render(make())
    assert html.count("<img") == 5 + (make is genetic) and picture in html and words in html


def test_the_fragment_is_inert_and_keeps_names_as_text():
    page = Page(hostile()._repr_html_())
    assert not {"script", "img", "style", "b", "i"} & set(page.tags)
    assert all(name in page.text for name in HOSTILE)


def test_cells_show_little_and_sort_by_everything():
    assert Cell.of(np.float64(0.123456)) == Cell("0.123", "0.123456")
    assert Cell.of(np.int64(44908684)) == Cell("44,908,684", "44908684")
    assert [Cell.of(value).text for value in (np.True_, np.nan, np.inf)] == ["yes", "", "none"]


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    chromium, driver = shutil.which("chromium"), shutil.which("chromedriver")
    try:
        from selenium import webdriver
    except ImportError:
        webdriver = None
    if not (chromium and driver and webdriver):
        stop = pytest.fail if os.environ.get("CI") else pytest.skip
        stop("needs selenium, and chromium and chromedriver on PATH")
    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    as_root = hasattr(os, "geteuid") and os.geteuid() == 0
    for flag in FLAGS.split() + ["--no-sandbox"] * as_root:
        options.add_argument(flag)
    options.add_argument(f"--user-data-dir={tmp_path_factory.mktemp('chromium')}")
    options.set_capability("goog:loggingPrefs", {"performance": "ALL", "browser": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as chrome:
        yield chrome


@pytest.fixture(scope="module")
def pages(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pages")
    hostile().report(folder / "hostile.html")
    shaped(6, 60, True).report(folder / "large.html")
    linked(groups="auto").report(folder / "genetic.html")
    return folder


def show(browser, path, width=1200):
    size = {"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
    browser.get(path.as_uri())


@pytest.mark.parametrize("name", ["hostile.html", "large.html"])
@pytest.mark.parametrize("width", [320, 375, 1200])
def test_the_page_fits_the_screen(browser, pages, name, width):
    show(browser, pages / name, width)
    browser.execute_script("document.querySelector('details').open = true")
    root = browser.find_element("tag name", "html")
    assert root.get_property("scrollWidth") == root.get_property("clientWidth") <= width
    assert browser.execute_script("return [...document.images].every(image => image.naturalWidth)")


def test_no_table_of_a_genetic_report_is_clipped(browser, pages):
    show(browser, pages / "genetic.html")
    browser.execute_script("document.querySelector('details').open = true")
    frames = browser.find_elements("css selector", ".table")
    assert len(frames) >= 5
    for frame in frames:
        assert frame.get_property("scrollWidth") <= frame.get_property("clientWidth")


def test_a_click_sorts_by_value_and_another_reverses(browser, pages):
    def column(position):
        rows = "[...document.querySelectorAll('#discoveries tbody tr')]"
        return browser.execute_script(
            f"return {rows}.map(row => row.cells[{position}].textContent)"
        )

    show(browser, pages / "large.html")
    pairs = set(zip(column(1), column(4), strict=True))
    heading = browser.find_element("xpath", "//*[@id='discoveries']//button[text()='W']")
    for descending in (False, True):
        heading.click()
        assert column(4) == sorted(column(4), key=float, reverse=descending)
        assert column(4) != sorted(column(4), reverse=descending)
    assert set(zip(column(1), column(4), strict=True)) == pairs


def test_names_stay_text(browser, pages):
    show(browser, pages / "hostile.html")
    assert browser.title == f"Features linked to {hostile().outcome['name']}"
    cells = browser.find_elements("css selector", "#discoveries td:nth-child(2)")
    assert set(HOSTILE) <= {cell.get_property("textContent") for cell in cells}
    assert len(browser.find_elements("tag name", "script")) == 1
    assert browser.find_elements("css selector", "b, i, [onerror]") == []


def test_the_page_asks_for_nothing_but_itself(browser, pages):
    browser.get("about:blank")
    browser.get_log("performance"), browser.get_log("browser")
    show(browser, pages / "hostile.html")
    events = [json.loads(entry["message"])["message"] for entry in browser.get_log("performance")]
    requests = [e["params"] for e in events if e["method"] == "Network.requestWillBeSent"]
    addresses = {request["request"]["url"] for request in requests}
    assert {url for url in addresses if not url.startswith("data:")} == {browser.current_url}
    assert browser.get_log("browser") == []
