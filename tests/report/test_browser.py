"""The page in a real browser."""

import os
import shutil

import pytest
from playwright.sync_api import sync_playwright
from small_studies import EVERYONE, INTERVAL, run

NAMES = ["<script>document.title=1</script>", "_$x^2$ & 活性"]
LONG_NAME = "long" * 40
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-quic", "--disable-gpu"]


@pytest.fixture
def page():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if chromium is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("there is no Chromium on PATH")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=QUIET)
        yield browser.new_page(offline=True, viewport={"width": 700, "height": 900})
        browser.close()


def test_the_report_opens_offline_keeps_names_as_text_and_prints(tmp_path, page):
    arms = {"<b>usual</b>": "0", "</svg><img>": "x"}
    run(
        out=tmp_path,
        policies={NAMES[0]: EVERYONE, NAMES[1]: INTERVAL, LONG_NAME: EVERYONE},
        population={"kind": "formula", "covariates": {"x": "normal"}, "arms": arms},
        checkpoints=[30],
        replicates=5,
    )
    address, requests, complaints = (tmp_path / "report.html").as_uri(), [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda message: complaints.append(message.text))
    page.goto(address)

    assert (requests, complaints) == ([address], [])
    assert page.locator("script, img, b").count() == 0
    answer = page.locator("#answer").inner_text()
    assert all(name in answer for name in [*NAMES, LONG_NAME])
    assert not page.locator("#study table").is_visible()
    for summary in page.locator("summary").all()[:-1]:
        summary.click()
    drawings = page.locator("figure svg").all()
    assert len(drawings) == 7
    for drawing in drawings:
        assert drawing.bounding_box()["height"] > 90
        assert NAMES[1] in drawing.locator("text").all_text_contents()
    assert page.locator("svg text", has_text="</svg><img> is best").count() == 1
    assert page.evaluate("document.documentElement.scrollWidth") <= 700

    page.emulate_media(media="print")
    assert (
        page.locator("#study").bounding_box()["height"]
        > page.locator("#study table").bounding_box()["height"]
    )
    assert page.evaluate("document.documentElement.scrollWidth") <= 700
    assert page.pdf(format="A4").startswith(b"%PDF")
