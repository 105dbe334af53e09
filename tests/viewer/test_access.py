import os
import socket
import sys
import urllib.error
import urllib.request
from contextlib import contextmanager

import numpy as np
import pytest

import regiongraph as rg
from regiongraph.viewer.access import owner_of

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells who connects")
NOBODY = 65534


@pytest.fixture
def start(tmp_path):
    return lambda **more: rg.view(np.eye(8), port=0, pairs=tmp_path / "p.geojson", **more)


def status(url, **headers):
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        with direct.open(urllib.request.Request(url, headers=headers)) as answer:
            return answer.status
    except urllib.error.HTTPError as error:
        with error:
            return error.code


def asked_on(connection, viewer, host="127.0.0.1"):
    with connection:
        connection.connect((host, int(viewer.url.split(":")[2][:-1])))
        connection.sendall(b"GET /arrays/labels HTTP/1.0\r\nHost: localhost:9\r\n\r\n")
        with connection.makefile("rb") as answer:
            return int(answer.read().split()[1])


@contextmanager
def as_user(user):
    os.seteuid(user)
    try:
        yield
    finally:
        os.seteuid(0)


@on_linux
def test_the_owner_of_a_connection_is_known_until_it_closes():
    with socket.create_server(("127.0.0.1", 0)) as server:
        with socket.create_connection(there := server.getsockname()) as own:
            assert owner_of(here := own.getsockname(), there) == os.geteuid()
        assert owner_of(here, there) is None


@on_linux
@pytest.mark.parametrize("family", [socket.AF_INET, socket.AF_INET6])
def test_another_user_is_refused(start, family):
    if os.geteuid():
        pytest.skip("only root can open a socket as another user")
    host = "127.0.0.1" if family == socket.AF_INET else "::ffff:127.0.0.1"  # as Java connects
    try:
        own = socket.socket(family)
    except OSError:
        pytest.skip("there is no IPv6")
    with as_user(NOBODY):
        other = socket.socket(family)
    with start(no_browser=True) as viewer:
        assert (asked_on(own, viewer, host), asked_on(other, viewer, host)) == (200, 403)


def test_with_a_token_only_that_counts_and_no_browser_is_given_it(start, monkeypatch):
    monkeypatch.setattr("webbrowser.open", pytest.fail)
    with start(token=True) as viewer:
        root, token = viewer.url.split("?token=")
        assert status(viewer.url) == status(f"{root}status", Authorization=f"Bearer {token}") == 200
        for url in (root, f"{root}marks", f"{root}?token={token[:-1]}", f"{root}?token=%C3%A9"):
            assert status(url) == 403


def test_elsewhere_a_token_is_offered(start, monkeypatch, caplog):
    monkeypatch.setattr("regiongraph.viewer.access._TABLES", {"/no/such/table": b""})
    with start(no_browser=True) as viewer:
        assert status(viewer.url) == 200
    assert "to refuse them, add `token=True`" in caplog.text
