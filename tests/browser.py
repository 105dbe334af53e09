"""Headless Chromium, for the viewer's tests and its benchmark."""

import os
import shutil
import subprocess
import sys
from contextlib import contextmanager

NAMES = os.environ.get("CHROMIUM", "chromium"), "chromium-browser", "google-chrome"
CHROMIUM = next(filter(None, map(shutil.which, NAMES)), None)
QUIET = "gpu", "quic", "background-networking", "component-update", "sync"


@contextmanager
def chromium():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as driver:
        flags = [f"--disable-{name}" for name in QUIET]
        yield driver.chromium.launch(executable_path=CHROMIUM, args=flags)


@contextmanager
def viewing(*arguments):
    """The command in a process of its own, which is killed at the end; gives its address."""
    line = [sys.executable, "-m", "regiongraph", "view", "--no-browser", *map(str, arguments)]
    with subprocess.Popen(line, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield next(text for text in process.stdout if text.startswith("http")).strip()
        finally:
            process.kill()


def visit(page, address):
    page.goto(address)
    page.wait_for_selector("body[data-ready]")
    return page
