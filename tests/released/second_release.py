"""The machine on which release fb8fa57 wrote the store, the backlog and the answers kept here.

Its store lies on `media`, which is watched, so its last hours are in the backlog alone. `spare` was
observed for a day before it was controlled. The daemon was killed with `lamp` asleep.
"""

import json

from governor.export.page import render_overview
from tests.support.devices import disk_table, plugin_table
from tests.support.drives import AtaDrive
from tests.support.profiles import disk

NAMES = ("media", "spare", "lamp")
KILLED_S = 185_400.0
"""The time on the rig's clock at which the release was killed."""


def set_up(rig):
    rig.clock.boot_id = "a boot"
    rig.profile(disk(max_entries_per_day=20))
    for name, serial in (("sda", "A"), ("sdb", "B")):
        rig.machine.add_disk(name, serial)
        rig.drives[name] = AtaDrive()
    rig.machine.mount("sda", rig.folder)


def configuration(spare_mode="control"):
    keys = 'seed = 1\npredictor = "last"\n'
    return (
        "poll_interval_s = 10\n"
        + disk_table(keys, "media", policy="auto:10m")
        + disk_table(keys, "spare", "/dev/disk/by-id/ata-B", mode=spare_mode)
        + plugin_table(f"{keys}poll_interval_s = 60\nwake_on_exit = false", "lamp")
    )


def answers(rig):
    """Return what the daemon shows of its records, as JSON's values."""
    pages = {name: rig.page(name) for name in NAMES}
    kept = ("days", "hours", "recent", "wakes", "wear", "promise", "estimated_joules", "summary")
    found = {
        "overview": json.loads(rig.call(render_overview(rig.service))),
        "why": {name: rig.why(name) for name in ("media", "spare")},
        "devices": {name: {key: page[key] for key in kept} for name, page in pages.items()},
    }
    return json.loads(json.dumps(found))
