"""Open every page of a built site in Chromium, at a desktop's width and at a phone's.

It reports what is wider than the screen, links that lead nowhere, images that do not load, errors
of scripts, and anything that is requested from a network.
"""

import argparse
import os
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import unquote, urldefrag, urlparse
from urllib.request import url2pathname

from selenium import webdriver

from docs.tools import ROOT

WIDTHS = {"desktop": 1280, "phone": 375}
_FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync"
)
# The theme clips what overflows, so the page's own width would not show it. An element is too wide
# if it passes the screen's edge and nothing around it scrolls.
_INSPECT = """
const all = (selector) => [...document.querySelectorAll(selector)];
const scrolls = (e) => e.tagName != "ARTICLE" &&
    (/auto|scroll/.test(getComputedStyle(e).overflowX) || scrolls(e.parentElement));
return {
    wide: all("article *")
        .filter((e) => e.getBoundingClientRect().right > arguments[0] + 1)
        .filter((e) => !scrolls(e.parentElement))
        .map((e) => e.outerHTML.slice(0, 80)),
    blank: all("img").filter((e) => !e.naturalWidth).map((e) => e.src),
    fetched: all("[src], link[href]").map((e) => e.src || e.href),
    links: all("a[href]").map((e) => e.href),
    anchors: all("[id]").map((e) => e.id),
};
"""


def chromium() -> webdriver.Chrome:
    """The machine's own browser and driver. Nothing is downloaded."""
    browser, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if browser is None or driver is None:
        raise SystemExit("This needs chromium and chromedriver on the PATH.")
    options = webdriver.ChromeOptions()
    options.binary_location = browser
    as_root = hasattr(os, "geteuid") and os.geteuid() == 0
    for flag in [*_FLAGS.split(), *["--no-sandbox"] * as_root]:
        options.add_argument(flag)
    return webdriver.Chrome(options, webdriver.ChromeService(driver))


def resize(browser: webdriver.Chrome, width: int, height: int = 900) -> None:
    screen = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)


def problems(browser: webdriver.Chrome, site: Path) -> Iterator[str]:
    anchors: dict[Path, set[str]] = {}
    links: dict[str, Path] = {}
    for page in sorted(site.resolve().rglob("*.html")):
        browser.get(page.as_uri())
        for screen, width in WIDTHS.items():
            resize(browser, width)
            seen = browser.execute_script(_INSPECT, width)
            yield from (f"{page.name}: too wide for a {screen}: {e}" for e in seen["wide"][:1])
        yield from (f"{page.name}: no image at {source}" for source in seen["blank"])
        remote = [url for url in seen["fetched"] if not url.startswith(("file:", "data:"))]
        yield from (f"{page.name}: fetches {url}" for url in remote)
        errors = [entry for entry in browser.get_log("browser") if entry["level"] == "SEVERE"]
        yield from (f"{page.name}: {entry['message']}" for entry in errors)
        anchors[page] = {"", *seen["anchors"]}
        links |= {url: page for url in seen["links"] if url.startswith("file:")}
    for url, page in links.items():
        address, anchor = urldefrag(url)
        target = Path(url2pathname(urlparse(address).path))
        if not target.is_file() or unquote(anchor) not in anchors.get(target, {""}):
            yield f"{page.name}: broken link to {url}"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("site", nargs="?", type=Path, default=ROOT / "build" / "docs")
    site = parser.parse_args().site
    if not (pages := len(list(site.rglob("*.html")))):
        parser.error(f"{site} holds no page. Run make docs first.")
    with chromium() as browser:
        found = list(problems(browser, site))
    print(*found, f"Opened {pages} pages and found {len(found)} problems.", sep="\n")
    return int(bool(found))


if __name__ == "__main__":
    sys.exit(main())
