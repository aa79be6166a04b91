"""The labelling page in headless Chromium."""

import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from stream_sfm.model.storage import model_file
from tests.requirements import require
from tests.web.support import TRUTH, label_next, read_csv, serving, write_csv

QUIET = "gpu quic background-networking component-update sync"
pytestmark = pytest.mark.slow
expect.set_options(timeout=30_000)


@pytest.fixture(scope="module")
def browser():
    path = shutil.which("chromium") or shutil.which("google-chrome")
    require(path, "needs Chromium: apt-get install chromium")
    flags = [f"--disable-{name}" for name in QUIET.split()]
    with sync_playwright() as playwright:
        launched = playwright.chromium.launch(executable_path=path, args=flags)
        yield launched
        launched.close()


@pytest.fixture
def page(browser):
    opened = browser.new_page(viewport={"width": 1100, "height": 720})
    errors = []
    opened.on("pageerror", lambda error: errors.append(error))
    yield opened
    opened.close()
    assert errors == []


def press(page, *keys):
    """Press keys, waiting after each as a person waits for the page."""
    for key in keys:
        page.wait_for_selector("main[aria-busy=false]")
        page.keyboard.press(key)
    page.wait_for_selector("main[aria-busy=false]")


def search(page, text):
    page.wait_for_selector("main[aria-busy=false]")
    page.keyboard.type(text)
    press(page, "Enter")


def shown(page):
    return page.locator(".field-value").all_text_contents()


def test_from_the_first_label_to_a_saved_model_by_keyboard(page, job):
    with serving(*job.words) as client:
        asked = []
        page.on("request", lambda request: asked.append(request.url))
        page.goto(client.url)
        expect(page.locator("#search")).to_be_focused()
        for _ in range(15):
            label = TRUTH[shown(page)[0]]
            names = page.locator(".choice .name").all_text_contents()
            if label not in names:
                search(page, label)
            else:
                press(page, "Enter" if label == names[0] else str(names.index(label) + 1))
        label_next(client, 35)  # quicker, and enough for an estimate
        page.reload()
        expect(page.locator("#accuracy")).to_contain_text("%")
        expect(page.locator("#record mark").first).to_be_visible()

        skipped = shown(page)
        press(page, "ArrowRight")
        assert shown(page) != skipped
        press(page, "ArrowLeft")
        assert shown(page) == skipped
        search(page, "a mistake")
        expect(page.locator("#classes")).to_contain_text("a mistake")
        press(page, "ArrowLeft")
        expect(page.locator("#classes")).not_to_contain_text("a mistake")

        press(page, "F2")
        page.keyboard.type("ok")
        press(page, "Tab")
        page.keyboard.type("fine")
        press(page, "Enter", "Control+s")
        expect(page.locator("#status")).to_contain_text("Saved")
        model = model_file.load(job.model)
    rows = read_csv(job.labels)
    assert [row["label"] for row in rows] == [TRUTH[r["text"]].replace("ok", "fine") for r in rows]
    assert (len(rows), set(model.classes)) == (50, {row["label"] for row in rows})
    assert all(url.startswith(client.url) for url in asked)

    press(page, "Enter")
    expect(page.locator("#problem")).to_contain_text("does not answer")


def test_tags_and_fields_in_a_narrow_window_with_markup_as_text(page, job):
    markup = "<img src=x onerror=alert(1)>"
    rows = [[f"😀 {markup} {word}", "</p>" + word * 60] for word in ("one", "two", "three")]
    write_csv(job.log, ["subject", "<b>body"], rows)
    flags = ["--text", "subject", "--text", "<b>body", "--task", "multi-label"]
    page.set_viewport_size({"width": 360, "height": 700})
    with serving(*job.words, *flags, "--classes", f"__proto__,{markup}") as client:
        page.goto(client.url)
        press(page, "2")
        search(page, "urgent")
        press(page, "Enter")
        assert shown(page) in rows
        assert page.locator("img, b").count() == 0
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
        while page.locator("[aria-pressed=true]").count():
            page.locator("[aria-pressed=true]").first.click()
        page.click("#accept")
        press(page, "ArrowRight")
        expect(page.locator("#empty")).to_contain_text("Every record")
    assert [row["label"] for row in read_csv(job.labels)] == [f'["{markup}", "urgent"]', "[]", ""]


def test_the_highlighted_class_is_never_hidden_behind_the_buttons(page, job):
    page.set_viewport_size({"width": 360, "height": 560})
    classes = ",".join(f"class_{number}" for number in range(12))
    with serving(*job.words, "--classes", classes) as client:
        page.goto(client.url)
        press(page, *["ArrowDown"] * 8)
        current = page.locator(".choice.current").bounding_box()
        assert current["y"] + current["height"] <= page.locator("#actions").bounding_box()["y"]


def test_another_sites_page_can_neither_post_nor_read(page, job):
    attempt = """async (url) => {
        const body = JSON.stringify([{ id: 1, label: "planted" }]);
        await fetch(url + "api/labels", { method: "POST", mode: "no-cors", body }).catch(() => {});
        return fetch(url + "api/next").then(() => "read", () => "refused");
    }"""
    with serving(*job.words) as client:
        page.goto(f"http://localhost:{client.port}/healthz")  # to a browser, another site
        assert page.evaluate(attempt, client.url) == "refused"
        assert 'route="/api/labels",status="403"} 1.0' in client("/metrics")
    assert read_csv(job.labels) == []


def test_the_page_asks_for_the_token(page, job, monkeypatch):
    monkeypatch.setenv("STREAM_SFM_TOKEN", "0123456789abcdef")
    with serving(*job.words) as client:
        page.goto(client.url)
        page.fill("#token", "wrong")
        page.keyboard.press("Enter")
        expect(page.locator("#problem")).to_have_text("That token is wrong.")
        page.fill("#token", "0123456789abcdef")
        page.keyboard.press("Enter")
        expect(page.locator("#record")).to_be_visible()
