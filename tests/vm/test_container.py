"""The Dockerfile, built and run by buildah. `test_docker.py` has it under Docker itself."""

import json
import signal

import psutil
import pytest

from tests.support.project import free_port, sh, wait_for
from tests.vm.image import built_container

pytestmark = pytest.mark.vm


@pytest.fixture
def buildah(tmp_path):
    with built_container(tmp_path) as command:
        yield command


def test_the_image_runs_the_demo_as_a_user_and_passes_its_health_check(buildah, daemon):
    image = json.loads(sh(*buildah, "inspect", "localhost/governor"))["Docker"]["config"]
    assert list(image["Volumes"]) == ["/var/lib/governor"]

    container = sh(*buildah, "from", "--pull-never", "localhost/governor").strip()
    # This isolation shares the machine's network, so the daemon is held to loopback.
    listen = f"GOVERNOR_LISTEN=127.0.0.1:{free_port()}"
    run = [*map(str, buildah), "run", "--isolation", "chroot", "--env", listen, container, "--"]
    health_check = [*run, *image["Healthcheck"]["Test"][1:]]
    with pytest.raises(AssertionError, match="Connection refused"):
        sh(*health_check)
    daemon.start(command=[*run, *image["Entrypoint"], *image["Cmd"]])
    inside = psutil.Process(daemon.process.pid).children(recursive=True)[-1]
    try:
        assert inside.uids().real == 750
        wait_for(lambda: daemon.metrics()("idle_period_seconds_count") > 3)
        sh(*health_check)
    finally:
        inside.send_signal(signal.SIGTERM)
    assert daemon.process.wait(30) == 0
    sh(*run, "test", "-s", "/var/lib/governor/governor.db")
