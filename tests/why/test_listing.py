"""The service that lists containers and jobs, against a fixture tree and a made-up Docker."""

import json
import socketserver
import threading
from http.server import BaseHTTPRequestHandler

import pytest

from governor.devices.disk.causes.listing import JobFiles, container_names

CRONTAB = """\
# m h dom mon dow user command
SHELL=/bin/sh
MAILTO = a b c d e f g
*/5 *\t* * 1-5  root\tdate >> /srv/log
  @hourly www-data php cron.php
"""


def write(root, name, content):
    (root / name).parent.mkdir(parents=True, exist_ok=True)
    (root / name).write_bytes(content if isinstance(content, bytes) else content.encode())


@pytest.mark.parametrize(
    "saved",
    [CRONTAB, CRONTAB.replace("\n", "\r\n"), CRONTAB.rstrip(), CRONTAB.encode() + b"# \xe9"],
)
def test_a_crontab_gives_its_commands_however_it_was_saved(tmp_path, saved):
    write(tmp_path, "etc/cron.d/mine", saved)
    place = "cron job in /etc/cron.d/mine"
    assert JobFiles(tmp_path).jobs() == [(place, "date >> /srv/log"), (place, "php cron.php")]


def test_users_jobs_and_timers_are_listed_and_followed(tmp_path):
    write(tmp_path, "var/spool/cron/crontabs/me", "0 3 * * * backup.sh all")
    write(tmp_path, "etc/systemd/system/a.timer", "[Timer]\nUnit=b.service")
    write(
        tmp_path,
        "etc/systemd/system/b.service",
        "[Service]\nExecStart=\nExecStart=-/bin/sh \\\n/b.sh",
    )
    write(tmp_path, "etc/systemd/system/lonely.timer", "")
    files = JobFiles(tmp_path)
    assert files.jobs() == [("cron job of me", "backup.sh all"), ("b.service", "/bin/sh  /b.sh")]
    (tmp_path / "var/spool/cron/crontabs/me").unlink()
    assert [place for place, _ in files.jobs()] == ["b.service"]


def test_containers_are_listed_and_then_followed(tmp_path):
    class Docker(BaseHTTPRequestHandler):
        def do_GET(self):
            event = {"Actor": {"ID": "b", "Attributes": {"name": "new"}}}
            listed = [{"Id": "a", "Names": ["/linked/as", "/old"]}]
            body = json.dumps(event if self.path.startswith("/events") else listed)
            self.wfile.write(f"HTTP/1.0 200 OK\r\n\r\n{body}\n".encode())

    (tmp_path / "run").mkdir()
    with socketserver.ThreadingUnixStreamServer(
        str(tmp_path / "run/docker.sock"), Docker
    ) as docker:
        threading.Thread(target=docker.serve_forever).start()
        try:
            assert list(container_names(tmp_path)) == [("a", "old"), ("b", "new")]
        finally:
            docker.shutdown()
