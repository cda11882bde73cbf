import http.client
import json
import socket

import pytest

from ncs_testbed.report.watch.address import listen
from ncs_testbed.report.watch.page_state import PageState
from ncs_testbed.report.watch.server import serving


@pytest.fixture(scope="module")
def address():
    with listen(0) as listener, serving(PageState("a run", live=True), listener):
        yield listener.getsockname()


def ask(address, path, method="GET", host="localhost"):
    connection = http.client.HTTPConnection(*address, timeout=60)
    try:
        connection.request(method, path, headers={"Host": host})
        answer = connection.getresponse()
        return answer.status, answer.read()
    finally:
        connection.close()


@pytest.mark.parametrize("path", ["/", "/news", "/page.js"])
def test_only_a_local_host_name_is_answered(address, path):
    assert address[0] == "127.0.0.1"
    for host in ("127.0.0.1:8642", "LOCALHOST:9000", "[::1]"):
        assert ask(address, path, host=host)[0] == 200
    for host in ("site.invalid", "localhost.site.invalid", "127.0.0.1.site.invalid:80", ""):
        assert ask(address, path, host=host)[0] == 403


def test_nothing_can_be_written_and_only_the_page_can_be_read(address):
    assert {ask(address, "/news", method)[0] for method in ("POST", "PUT", "DELETE")} == {405}
    assert {ask(address, path)[0] for path in ("/server.py", "/../page.py")} == {404}
    assert {ask(address, f"/news?until={text}")[0] for text in ("soon", "nan")} == {400}


def test_a_browser_that_stalls_holds_up_no_other(address):
    with socket.create_connection(address) as silent, socket.create_connection(address) as full:
        silent.sendall(b"GET / HT")
        full.sendall(b"GET /plotly.js HTTP/1.1\r\nHost: localhost\r\n\r\n")
        assert json.loads(ask(address, "/news")[1])["title"] == "a run"


@pytest.mark.parametrize("command", [("run", "--watch"), ("watch", "bag")])
def test_a_port_in_use_is_refused_before_anything_starts(ncs, address, command, tmp_path):
    outcome = ncs(*command, "--port", address[1])
    assert outcome.status == 2
    assert f"--port {address[1]}: that port of 127.0.0.1 is in use" in outcome.err
    assert not list(tmp_path.iterdir())
    assert "must be from 1 to 65535" in ncs(*command, "--port", 70000).err


def test_without_a_port_two_pages_do_not_collide(address, monkeypatch):
    monkeypatch.setattr("ncs_testbed.report.watch.address.USUAL_PORT", address[1])
    with listen(None) as listener:
        assert listener.getsockname()[1] != address[1]
