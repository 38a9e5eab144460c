import re
import shutil

import pytest

from strayfit.support.records import percent

pytestmark = pytest.mark.browser


def test_the_report_in_chromium(everything):
    from playwright.sync_api import sync_playwright

    run, out, hostile = everything
    chromium = next(
        filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
    )
    assert chromium, "put Chromium on the PATH"
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=chromium, args=["--disable-background-networking"]
        )
        page, requests, errors = browser.new_context(offline=True).new_page(), [], []
        page.on("request", lambda request: requests.append(request.url))
        page.on("pageerror", lambda error: errors.append(error))
        page.on("console", lambda message: errors.append(message.text))
        page.goto((out / "report.html").as_uri())

        assert [url for url in requests if not url.startswith("data:")] == [page.url]
        assert page.evaluate("[...document.images].every(image => image.naturalWidth > 500)")
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
        titles = [title for title in page.locator("h2").all_inner_texts() if "first" not in title]
        assert titles[:2] == ["Capacity and resilience", "Status and advice"]
        assert page.locator("img").first.bounding_box()["width"] > 800
        assert len(re.findall(rb"/Type\s*/Page\b", page.pdf())) <= 8
        page.set_viewport_size({"width": 375, "height": 700})
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
        links = page.eval_on_selector_all("a", "links => links.map(link => link.href)")
        assert sum("appendix.html#" in link for link in links) > 3
        for link in links:
            page.goto(link)
            assert page.locator(":target").count() == ("#" in link), link

        page.set_viewport_size({"width": 1280, "height": 720})
        page.goto((out / "appendix.html").as_uri())
        assert page.evaluate("[...document.images].every(image => image.naturalWidth > 500)")
        assert page.inner_text("#risk output") == "20%"

        page.locator("#risk input").fill("5")
        assert page.inner_text("#risk output") == "50%"
        shown = [row.split("\t") for row in page.locator("#risk tbody tr").all_inner_texts()]
        expected = run.tables["resilience"].query("harvest_rate == 0.5 and stock != 'Total'")
        assert [float(row[2].split()[0]) for row in shown] == pytest.approx(
            list(expected["median"]), abs=0.001
        )
        assert shown[4][1] == hostile

        def drawn():
            return page.inner_text("#chooser .panels"), page.get_attribute(
                "#chooser polyline", "points"
            )

        seen = [drawn()]
        for control in ("productivity", "rule"):
            page.focus(f"#chooser select[name={control}]")
            page.keyboard.press("ArrowDown")
            seen.append(drawn())
        assert len({line for _, line in seen}) == 3
        chosen = run.tables["rules_by_productivity"].query("productivity == 'cool'").iloc[-1]
        assert f"{hostile}: risk {percent(1 - chosen['above_limit'])}" in seen[-1][0]

        page.set_viewport_size({"width": 375, "height": 700})
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
        assert (page.evaluate("window.hacked"), errors) == (None, [])

        assert page.pdf().startswith(b"%PDF")
        assert page.evaluate(
            "[...document.querySelectorAll('details')].every(folded => folded.open)"
        )
        browser.close()
