"""What somebody who can only reach the HTTP port gets to see, and can cost."""

import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, suppress
from http.client import HTTPConnection
from urllib.error import HTTPError
from urllib.parse import urlsplit
from urllib.request import Request

import psutil
import pytest

from tests.support.daemon import fetch
from tests.support.project import governor, wait_for


def simulated(count):
    return "".join(f'[devices.d{number}]\nkind = "simulated"\n' for number in range(count))


def connect(daemon):
    return socket.create_connection(("127.0.0.1", urlsplit(daemon.url).port), timeout=30)


def code(daemon, route, **headers):
    with closing(HTTPConnection(urlsplit(daemon.url).netloc, timeout=60)) as connection:
        connection.request("GET", route, headers=headers)
        return connection.getresponse().status


@pytest.mark.parametrize(
    ("method", "path", "status"),
    [
        ("POST", "/api/status", 405),
        ("GET", "/api/device?name=x", 404),
        ("GET", "/static/../x", 404),
    ],
)
def test_it_is_read_only_and_serves_only_its_own_routes(daemon, method, path, status):
    daemon.start("")
    with pytest.raises(HTTPError) as caught:
        fetch(Request(daemon.url + path, method=method))
    assert caught.value.code == status


def test_slow_and_oversized_requests_stop_no_step_and_write_no_log(daemon):
    daemon.start('[devices.d]\nkind = "simulated"\nspeed = 5000\nseed = 1')
    requests = [
        *[b"GET /metrics HTTP/1.1\r\nHost: x\r\nX-Slow: "] * 600,
        b"GET /" + b"a" * 2_000_000,
        b"POST /metrics HTTP/1.1\r\nHost: x\r\nContent-Length: 999999999\r\n\r\n"
        + bytes(2_000_000),
        b"\x16\x03\x01 not HTTP at all\r\n\r\n",
    ]
    with ExitStack() as stack:
        for request in requests:
            client = stack.enter_context(connect(daemon))
            with suppress(ConnectionError):
                client.sendall(request)
        before = daemon.status()["spin_ups"]
        assert psutil.Process(daemon.process.pid).num_fds() < 300
        wait_for(lambda: daemon.status()["spin_ups"] > before)
        assert daemon.stop() == 0
    assert len(daemon.log.splitlines()) == 2


def test_eager_viewers_turn_neither_prometheus_nor_the_health_check_away(daemon):
    daemon.start(simulated(40))
    with ExitStack() as stack, ThreadPoolExecutor(20) as scrapers:
        for _ in range(20):
            viewer = stack.enter_context(connect(daemon))
            viewer.sendall(b"GET /api/overview HTTP/1.1\r\nHost: 127.0.0.1\r\n\r\n" * 20)
        routes = ["/metrics"] * 20 + ["/healthz"]
        assert set(scrapers.map(lambda route: code(daemon, route), routes)) == {200}


def test_prometheus_keeps_its_connection_however_many_others_come(daemon):
    daemon.start(simulated(1))
    with ExitStack() as stack:
        scraper = stack.enter_context(closing(HTTPConnection(urlsplit(daemon.url).netloc)))
        for _ in range(3):
            scraper.request("GET", "/metrics")
            assert b"governor_device_up" in scraper.getresponse().read()
            for _ in range(80):
                stack.enter_context(connect(daemon))
            assert code(daemon, "/") == 200


@pytest.mark.parametrize(
    "flood",
    [
        b"GET / HTTP/1.1\r\n" + b"X%s: %s\r\n" % (b"n" * 4_000, b"v" * 4_000) * 120,
        b"GET /api/overview HTTP/1.1\r\nHost: x\r\n\r\n" * 20_000,
    ],
    ids=["unfinished headers", "requests without a pause"],
)
def test_what_is_not_answered_takes_little_memory(daemon, flood):
    daemon.start(simulated(1))
    process = psutil.Process(daemon.process.pid)
    before = process.memory_info().rss
    with ExitStack() as stack:
        for _ in range(64):
            with suppress(OSError):
                stack.enter_context(connect(daemon)).sendall(flood)
        assert code(daemon, "/healthz") == 200
        assert (process.memory_info().rss - before) / 1e6 < 10


def test_the_limit_is_on_each_request_and_not_on_a_connection(daemon):
    daemon.start("")
    cookies = {"Cookie": "c" * 28_000}
    with closing(HTTPConnection(urlsplit(daemon.url).netloc)) as connection:
        for _ in range(50):
            connection.request("GET", "/healthz", headers=cookies)
            assert connection.getresponse().read() == b"ok\n"
    assert code(daemon, "/healthz", More="c" * 7_000, **cookies) == 431


def test_with_allowed_hosts_a_strangers_name_is_refused(daemon):
    """A browser sends that name once a web site has pointed it at this machine."""
    daemon.start(simulated(1))
    assert code(daemon, "/api/why", Host="rebind.example") == 200
    daemon.http = 'allowed_hosts = ["http://NAS.local:19750/", "*.lan", "büro"]'
    daemon.reload(simulated(1))
    known = [
        "nas.local",
        "Nas.Local.:80",
        "a.lan",
        "xn--bro-hoa",
        "localhost:1",
        "10.0.0.2:1",
        "[::1]:1",
    ]
    assert [host for host in known if code(daemon, "/", Host=host) != 200] == []
    strange = ["rebind.example", "nas.local.rebind.example", "10.0.0.2.example", "lan", "a b"]
    assert [host for host in strange if code(daemon, "/", Host=host) != 403] == []
    routes = ("/api/status", "/api/why", "/metrics", "/healthz")
    assert [code(daemon, route, Host="rebind.example") for route in routes] == [403, 403, 403, 200]
    assert "d0" in governor("status", "--url", daemon.url).stdout
