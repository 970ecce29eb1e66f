"""Headless Chromium, which must meet no error and ask for nothing from anywhere else."""

import shutil
from contextlib import contextmanager

from playwright.sync_api import sync_playwright

HOSTILE = "</script><img src=x onerror=alert(1)><!--$title{{7*7}}\"'&/.."

OVERLAPPING_LABELS = """() => {
  const boxes = [...document.querySelectorAll("#topology text")].map((text) => text.getBBox());
  const meet = (a, b) =>
    a.x < b.x + b.width && b.x < a.x + a.width && a.y < b.y + b.height && b.y < a.y + a.height;
  return boxes.filter((a) => boxes.some((b) => a !== b && meet(a, b))).length;
}"""


@contextmanager
def browsing(origin, **options):
    """Lend a page. Only a question before a cancellation may open a dialog, and it is agreed to."""
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=shutil.which("chromium"),
            args=["--disable-quic", "--disable-background-networking"],
        )
        page, troubles = browser.new_page(**options), []

        def answer(dialog):
            if dialog.type != "confirm":
                troubles.append(dialog)
            dialog.accept()

        page.on("pageerror", lambda error: troubles.append(error))
        page.on("dialog", answer)
        page.on(
            "request",
            lambda asked: asked.url.startswith((origin, "data:")) or troubles.append(asked),
        )
        yield page
        assert troubles == []
