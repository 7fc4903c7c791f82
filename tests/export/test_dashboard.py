"""The page, in headless Chromium, against the real daemon."""

import json
import time

import pytest
from playwright.sync_api import expect

from governor import Profile, State
from governor.core.units import DAY_S, HOUR_S
from tests.support.browser import serve
from tests.support.devices import disk_table
from tests.support.machine import Machine
from tests.support.project import ROOT, wait_for

NAME = '<img src=x onerror="document.title=1"> & #?/%'


@pytest.fixture
def mixed(daemon):
    """A fast simulation, an observed disk and a controlled program."""
    machine = Machine(daemon.folder / "machine")
    machine.add_disk("sda", partitions=1)
    (daemon.folder / "huge.toml").write_text(
        '[[states]]\nname = "on"\nwatts = 36000\nwake_joules = 0\n'
        '[[states]]\nname = "<b>off"\nwatts = 0\nwake_joules = 1'
    )
    daemon.start(f"""poll_interval_s = 0.05\nprice_per_kwh = 0.5\ncurrency = "€"
        {machine.paths_toml}
        [devices.{json.dumps(NAME)}]\nkind = "simulated"\nspeed = 3e4\nseed = 1
        profile = "hdd-3.5-epc"\nmode = "control"
        [devices.d]\nkind = "disk"\npath = "/dev/sda"\nprofile = "huge.toml"\npolicy = "envelope"
        [devices.box]\nkind = "command"\nprofile = "ski"\nmode = "control"
        activity = ["echo", "busy"]\nenter.sleep = ["true"]""")
    daemon.until(state="<b>off")
    machine.io("sda", "sda1")
    wait_for(lambda: daemon.status(NAME)["periods"] > 30 and daemon.status()["wakes"])
    return daemon


@pytest.fixture
def known(rig):
    """Ten days up to noon today, of two disks at 5 W, or 1 W asleep, that are nearly free to wake.

    Both are used every four hours and stop after one, where their timeout took two. But a timer
    also reads the second every half hour.
    """
    rig.profile(Profile([State("idle", 5, 0), State("standby", 1, 1, max_entries_per_day=27)]))
    noon_s = time.time() // DAY_S * DAY_S + DAY_S / 2
    rows = "".join(f"{noon_s - n * 14_400},14400\n" for n in range(60, -1, -1))
    (rig.folder / "t.csv").write_text(f"start_s,idle_s\n{rows}")
    keys = """kind = "simulated"\nmode = "control"\nprofile = "disk.toml"\ngroup = "tank"
        trace = "t.csv"\npolicy = "timeout:1h"\nbaseline = "timeout:2h"
        """
    rig.start(f"""poll_interval_s = 600\nprice_per_kwh = 0.5\ncurrency = "€"
        [devices.calm]\n{keys}[devices.busy]\n{keys}
        wakers = [{{who = "dockerd (docker.service)", every_s = "30m", access = "write"}}]""")
    rig.wait(10 * DAY_S + 1)
    return rig


def test_the_overview_answers_the_four_questions_in_order(known, page, daemon):
    page.goto(serve(page, known, daemon))
    since = time.gmtime(time.time() - 10 * DAY_S)
    expect(page.locator(".verdict")).to_have_text(
        "Yes, this is better than your timeout: about 8.8 kWh (4.38 €) a year less."
    )
    expect(page.locator(".covers")).to_have_text(
        f"That covers both disks since {since.tm_mday} {time.strftime('%B', since)}."
    )
    expect(page.locator(".answer h3")).to_have_text(
        [
            "Are they sleeping?",
            "Is this better than your timeout?",
            "Is it wearing them?",
            "What keeps them awake?",
        ]
    )
    expect(page.locator(".answer strong")).to_have_text(
        [
            "37% of the time",
            "Yes: 8.8 kWh a year less",
            "3 spin-ups a day each",
            "dockerd (docker.service)",
        ]
    )
    expect(page.locator(".answer").nth(2)).to_contain_text("calm has the most: 6, of 27 allowed")
    expect(page.locator(".answer").nth(3)).to_contain_text(
        "It keeps busy awake: writes every 30 min.That costs 3.0 W, 26 kWh"
    )
    calm, busy = page.locator(".device").all()
    expect(page.locator(".rows h4")).to_have_text("Array “tank”")
    expect(calm.locator(".today")).to_contain_text("3 spin-ups today")
    expect(calm.locator(".watts")).to_have_text("5.0 W")
    assert [row.locator(".wake").count() for row in (calm, busy)] == [6, 0]
    assert [row.locator("rect.asleep").count() for row in (calm, busy)] == [6, 0]
    expect(busy.locator(".trouble")).to_have_text("Never rests.")


def test_a_device_has_its_days_its_week_and_its_sources(known, page, daemon):
    page.goto(f"{serve(page, known, daemon)}/#calm")
    totals = page.locator(".panels.three .panel > small")
    expect(totals).to_contain_text(["75%, against 50%", "39, against 39", " Wh (0.16 €), against "])
    page.get_by_text("30 days").click()
    expect(totals.nth(1)).to_have_text("60, against 60")
    assert page.locator("svg[aria-label='Spin-ups'] rect").count() == 11
    assert page.locator("rect.hour").count() == 6 * 24 + 13
    page.goto(f"{daemon.url}/#busy")
    expect(page.locator(".sources li").first).to_contain_text("Set data-root in daemon.json")


def test_the_demos_host_has_its_jobs_and_what_it_costs_people(page, daemon):
    demo = (ROOT / "configs/demo.toml").read_text()
    daemon.start(demo[demo.index("[devices.demo-host]") : demo.index("[devices.demo-family-1]")])
    page.goto(f"{daemon.url}/#demo-host")
    expect(page.locator(".panel", has_text="It wakes for")).to_contain_text("backup.timer")
    expect(page.locator(".panel", has_text="What it costs you")).to_contain_text("keep_awake = [")
    expect(page.locator(".sources li").first).to_contain_text('add "duckdns.sh (cron job of root)"')


def test_an_open_page_drops_a_timer_that_has_stopped_and_tells_how_to_name_it(page, daemon):
    machine = Machine(daemon.folder / "machine")
    machine.add_disk("sda", "A")
    disk = disk_table(mode="observe", profile="hdd-3.5")
    daemon.start(f"poll_interval_s = 0.05\n{machine.paths_toml}{disk}")
    page.goto(f"{daemon.url}/#d")
    daemon.until(activity="idle")
    began_s = time.monotonic()
    for tick in range(1, 30):
        time.sleep(max(began_s + 2 * tick - time.monotonic(), 0))
        machine.io("sda")
        if page.locator(".sources.culprit").count():
            break
    expect(page.locator(".sources.culprit")).to_contain_text(
        "An unnamed timer: reads on sda every 2 s"
    )
    expect(page.locator(".naming")).to_contain_text("sudo make names")
    expect(page.locator(".mended")).to_contain_text("Mended: whatever read every", timeout=40_000)
    expect(page.locator(".sources.culprit")).to_have_count(0)
    page.goto(daemon.url)
    expect(page.locator(".answer").nth(3)).to_contain_text("d: Mended:")


def test_a_busy_daemon_is_not_said_to_be_gone(page, daemon):
    page.route("**/api/overview", lambda r: r.fulfill(status=503, body="too many requests at once"))
    page.goto(daemon.start("").url)
    expect(page.locator("#gone")).to_have_text("The daemon is busy with other viewers.")


@pytest.fixture
def woken(known):
    known.wait(2.5 * HOUR_S)
    known.call(known.service.runners["calm"].wake())
    return known


def test_the_days_tell_a_wake_that_was_asked_for_apart(woken, page, daemon):
    page.goto(f"{serve(page, woken, daemon)}/#calm")
    totals = page.locator(".panels.three .panel > small")
    expect(totals.nth(1)).to_have_text("39, against 39, and 1 that you asked for")


def test_real_observed_and_simulated_figures_are_kept_apart(page, mixed):
    page.goto(mixed.url)
    expect(page.locator("section h2")).to_contain_text(
        ["Simulated disks", "Disks that are only observed", "Other devices"]
    )
    observed = page.locator("section.observe")
    expect(observed.locator(".verdict")).to_contain_text("Too early to tell")
    expect(observed.locator(".verdict")).to_contain_text("Come back after")
    expect(observed.locator(".device .now")).to_have_text("would be asleep")
    expect(page.locator("section.control .device .now")).to_have_text("in use")
    expect(page.locator("footer")).to_contain_text("estimate")


def test_how_it_decides_is_folded_away_and_names_stay_text(page, mixed):
    page.goto(mixed.url)
    page.locator("section.simulated .device").click()
    expect(page.locator("h1")).to_have_text(NAME)
    expect(page.get_by_text("Experts")).to_have_count(0)
    page.get_by_text("How it decides").click()
    for label, shape in (("Lengths", "rect"), ("Predictions", "circle")):
        assert page.locator(f"svg[aria-label^={label}] {shape}").count() > 5
    expect(page.locator("svg[aria-label^=Lengths]")).to_contain_text("asleep 4.3 min")
    expect(page.locator(".panel", has_text="Experts")).to_contain_text("learned:")
    assert (page.title(), page.locator("main img").count()) == ("governor", 0)
    assert "NaN" not in page.content()


@pytest.mark.parametrize("scheme", ["light", "dark"])
def test_fifty_devices_with_no_data_yet_fit_a_phone(page, daemon, scheme):
    names = [f"{'long' * 30}{number}" for number in range(50)]
    daemon.start("".join(f'[devices.{name}]\nkind = "simulated"\nspeed = 1e-3\n' for name in names))
    page.set_viewport_size({"width": 340, "height": 700})
    page.emulate_media(color_scheme=scheme)
    for place, sign, count in (("", ".device", 50), (names[0], "svg[aria-label='Spin-ups']", 1)):
        page.goto(f"{daemon.url}/#{place}")
        expect(page.locator(sign)).to_have_count(count)
        assert page.evaluate("document.documentElement.scrollWidth") == 340
        assert not {"NaN", "undefined", "null"} & set(page.inner_text("main").split())
    red = page.evaluate("parseInt(getComputedStyle(document.body).backgroundColor.slice(4))")
    assert (red > 128) == (scheme == "light")


def test_it_says_when_there_is_nothing_and_when_the_daemon_is_gone(page, daemon):
    page.goto(daemon.start("").url)
    expect(page.locator("main")).to_contain_text("No devices yet")
    expect(page.locator("#gone")).to_be_hidden()
    daemon.stop()
    expect(page.locator("#gone")).to_contain_text("The daemon is not answering")
    daemon.start(env={"GOVERNOR_LISTEN": daemon.url.removeprefix("http://")})
    expect(page.locator("#gone")).to_be_hidden()
