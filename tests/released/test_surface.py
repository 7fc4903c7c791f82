"""What was released keeps working. A release adds lines to surface.txt, and never removes one."""

from pathlib import Path

import pytest

from tests.released.surface import surface
from tests.support.daemon import fetch


def test_all_that_was_released_is_still_there(rig):
    released = set(Path(__file__).with_name("surface.txt").read_text().splitlines())
    assert sorted(released - surface(rig)) == []


@pytest.mark.parametrize(
    "route",
    ["/", "/healthz", "/metrics", "/api/status", "/api/device?name=d", "/api/overview", "/api/why"],
)
def test_the_released_routes_answer(daemon, route):
    daemon.start('[devices.d]\nkind = "simulated"')
    assert fetch(daemon.url + route)
