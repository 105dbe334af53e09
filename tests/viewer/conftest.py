import shlex
import socket
from contextlib import ExitStack

import numpy as np
import pytest

from regiongraph.viewer.server import Viewer
from regiongraph.viewer.session import Session
from tests.browser import CHROMIUM, chromium, visit
from tests.cli.conftest import command  # noqa: F401 (a fixture)
from tests.helpers import write_tiff
from tests.viewer.client import Client


@pytest.fixture
def session_of(command, monkeypatch):  # noqa: F811
    """What `view` would serve, in a folder with scene.tif and my.py."""

    monkeypatch.setattr(Session, "soon", lambda *_: None)  # no thread outlives the test

    def make(line):
        found = []
        with monkeypatch.context() as patch:
            patch.setattr(Viewer, "wait", lambda one: one.close() or found.append(one.first))
            command(f"view {line} --port 0 --no-browser")
        return found[0]

    return make


@pytest.fixture
def stripes(command):  # noqa: F811
    """Six stripes of 20 by 60 pixels, each a superpixel; the arguments that view them apart."""
    ids = np.repeat([np.arange(6).repeat(20)], 60, axis=0)
    write_tiff("stripes.tif", np.array([10, 30, 80, 90, 160, 200], np.uint8)[ids][..., None])
    write_tiff("ids.tif", ids.astype(np.uint8)[..., None])
    return "stripes.tif", "--superpixels", "ids.tif", "--regions", "6"


@pytest.fixture
def client(session_of):
    return lambda line="scene.tif": Client(session_of(line))


@pytest.fixture
def served(session_of):
    """Serves `view` on a thread, and gives its address."""
    with ExitStack() as stack:

        def start(*arguments):
            listening = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
            return stack.enter_context(Viewer(session_of(shlex.join(arguments)), listening)).url

        yield start


@pytest.fixture(scope="module")
def browser():
    if not CHROMIUM:
        pytest.skip("there is no chromium on the PATH, and CHROMIUM names none")
    with chromium() as found:
        yield found


@pytest.fixture
def tab(browser):
    """Opens an address. A script's error, or a request to another place, fails the test."""
    faults, context = [], browser.new_context(viewport=dict(width=1100, height=800))
    context.set_default_timeout(30_000)

    def open_tab(address):
        page, own = context.new_page(), (address.split("?")[0], "blob:", "data:")
        page.on("pageerror", faults.append)
        page.on("request", lambda one: one.url.startswith(own) or faults.append(one.url))
        page.on("console", lambda one: "Security Policy" in one.text and faults.append(one.text))
        return visit(page, address)

    yield open_tab
    context.close()
    assert not faults
