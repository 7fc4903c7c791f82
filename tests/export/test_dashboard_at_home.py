"""The page with many disks, on a phone, and in another time zone than its server."""

import json

import pytest
from playwright.sync_api import expect

from governor.core.units import DAY_S, HOUR_S
from tests.support.browser import serve
from tests.support.devices import disk_table

PHONE = {"viewport": {"width": 360, "height": 700}, "has_touch": True, "is_mobile": True}
TWINS = [f"usb-Seagate_Expansion_Desk_{serial}-0:0" for serial in ("NA8F2KQ1", "NA9G2KQ1")]
HEBREW = "2 דיסק הגיבוי של המשפחה בסלון"
POLL = "poll_interval_s = 600\n"
JARGON = (
    "idle_c",
    "idle_b",
    "standby",
    "in hand",
    "comes ",
    "last 0 s",
    "0.000",
    "NaN",
    "undefined",
)
BOXES = """selector => [...document.querySelectorAll(selector)].map(
    (node) => [node.textContent, node.getBoundingClientRect().height])"""


def observed(rig, names, **values):
    tables = ""
    for number, name in enumerate(names):
        rig.machine.add_disk(disk := f"sd{chr(97 + number // 26)}{chr(97 + number % 26)}")
        values = {"mode": "observe", "policy": "timeout:20m"} | values
        tables += disk_table("", json.dumps(name, ensure_ascii=False), f"/dev/{disk}", **values)
    return POLL + tables


@pytest.fixture
def month(rig):
    """One disk was last woken nine days ago, at 02:40, and had no baseline until five days ago."""
    text = observed(rig, ["d"], profile="hdd-3.5-epc", baseline="never")
    rig.start(text)
    rig.wait(2.5 * HOUR_S + 1)
    rig.io("sdaa")
    rig.wait(4 * DAY_S)
    rig.reload(text.replace('"never"', '"timeout:20m"'))
    rig.wait(5 * DAY_S)
    return rig


@pytest.fixture
def crowd(rig):
    text = observed(rig, [*TWINS, HEBREW, *(f"disk-{number}" for number in range(27))])
    rig.machine.mount("sdaa", "/srv/films")
    facts = "E:ID_FS_USAGE=filesystem\nE:ID_FS_LABEL=My_Book\nE:ID_FS_LABEL_ENC=My\\x20Book"
    number = (rig.machine.root / "sys/block/sdab/dev").read_text().strip()
    rig.machine.mount("sdab", "/srv/dev-disk-by-uuid-0a1b2c3d-1111-2222-3333-444455556666")
    rig.machine.write(rig.machine.root / f"run/udev/data/b{number}", facts)
    rig.start(text)
    rig.wait(HOUR_S)
    return rig


@pytest.mark.parametrize("browser_options", [{}, PHONE], ids=["desk", "phone"])
def test_names_are_shown_whole_in_their_own_direction_and_with_a_mount_point(crowd, page, daemon):
    page.goto(serve(page, crowd, daemon))
    names = page.locator(".device .name b")
    expect(names).to_contain_text([*TWINS, HEBREW])
    expect(page.locator(".device .name small")).to_have_text(["/srv/films", "My Book"])
    assert (
        names.evaluate_all(
            "all => all.filter((b) => b.parentNode.scrollWidth > b.parentNode.clientWidth)"
        )
        == []
    )
    assert names.nth(2).locator("bdi").evaluate(
        "(n) => [n.childNodes.length, n.matches(':dir(rtl)')]"
    ) == [1, True]
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def test_back_and_a_reload_keep_the_scroll_position_the_focus_and_the_range(crowd, page, daemon):
    page.set_viewport_size({"width": 1000, "height": 500})
    page.goto(serve(page, crowd, daemon))
    expect(page.locator(".looking")).to_have_count(0)
    row = page.locator(".device", has_text="disk-20")
    row.focus()
    top = page.evaluate("scrollY")
    assert top > 500
    page.keyboard.press("Enter")
    expect(page.locator("h1")).to_have_text("disk-20")
    assert page.evaluate("scrollY") == 0

    month = page.get_by_role("button", name="30 days")
    month.click()
    page.mouse.wheel(0, 150)
    page.wait_for_function("() => scrollY >= 150")
    page.wait_for_timeout(300)
    inner_top = page.evaluate("scrollY")
    page.reload()
    expect(month).to_have_attribute("aria-pressed", "true")
    expect(month).to_be_focused()
    page.wait_for_function("(top) => scrollY === top", arg=inner_top)

    page.go_back()
    expect(row).to_be_focused()
    page.wait_for_function("(top) => scrollY === top", arg=top)


@pytest.mark.parametrize("browser_options", [PHONE], ids=["phone"])
def test_a_finger_can_read_every_chart_and_hit_every_target(month, page, daemon):
    page.goto(f"{serve(page, month, daemon)}/#d")
    page.get_by_text("How it decides").tap()
    expect(page.locator(".looking")).to_have_count(0)
    said = []
    for chart in page.locator(".chart").all():
        chart.locator("svg").tap()
        expect(chart.locator(".picked")).to_have_count(1)
        said.append(chart.locator(".readout").inner_text())
    assert said[:3] == [
        "Would be asleep for 1 d from 02:30 yesterday",
        "10 Jan: 100%, against 100%",
        "10 Jan: 0, against 0",
    ]
    assert page.locator("main [title], main title").count() == 0
    assert [
        text for text, height in page.evaluate(BOXES, "a, button, summary") if height < 24
    ] == []
    assert [word for word in JARGON if word in page.inner_text("main").lower()] == []


def test_an_old_wake_has_its_date_and_the_days_before_a_new_baseline_have_none(month, page, daemon):
    page.goto(f"{serve(page, month, daemon)}/#d")
    wakes = page.locator(".panel", has_text="When it would have woken")
    expect(wakes.locator("dt")).to_have_text("02:40 on 5 January")
    expect(page.locator(".changed")).to_contain_text("the comparison begin on 10 Jan")
    drawn = page.locator("svg[aria-label='Time asleep']")
    assert (drawn.locator("rect").count(), drawn.locator("line.theirs").count()) == (7, 5)
    week = page.locator(".panel", has_text="The week")
    shades = {each.get_attribute("class").split()[-1] for each in week.locator("rect").all()}
    keys = {each.get_attribute("class").split()[-1] for each in week.locator(".key").all()}
    assert {"asleep", "unseen"} <= shades <= keys


@pytest.fixture
def in_india(rig, monkeypatch):
    monkeypatch.setenv("TZ", "IST-5:30")
    rig.start(observed(rig, ["d"]))
    rig.wait(8 * HOUR_S)
    return rig


@pytest.mark.parametrize("browser_options", [{"timezone_id": "America/Los_Angeles"}], ids=["away"])
def test_every_time_is_the_servers(in_india, page, daemon):
    page.goto(f"{serve(page, in_india, daemon)}/#d")
    expect(page.locator(".day .reason")).to_contain_text("Would be asleep since 05:50.")
    page.locator(".day rect.asleep").hover()
    expect(page.locator(".day .readout")).to_have_text("Would be asleep for 7.7 h from 05:50")
    expect(page.locator(".day .axis span")).to_have_text(["06:00", "00:00", "18:00", "now"])
    page.locator("rect.hour").first.hover()
    expect(page.locator(".readout", has_text="the hour")).to_contain_text(
        "Mon 5 Jan, the hour from 05:30"
    )
    expect(page.locator(".note")).to_have_text(
        "Times are the server’s, which is 13.5 h ahead of this browser."
    )


@pytest.fixture
def restless(rig):
    rig.start(observed(rig, ["d"], policy="timeout:60").replace("600", "30"))
    for _ in range(24 * 30):
        rig.io("sdaa")
        rig.wait(120)
    return rig


def test_a_busy_strip_shows_no_quiet_stretch_that_never_was(restless, page, daemon):
    page.goto(serve(page, restless, daemon))
    expect(page.locator(".legend")).to_contain_text("neighbours are drawn as one")
    widths = page.locator(".strip rect").evaluate_all(
        "all => all.map((r) => parseFloat(r.getAttribute('width')))"
    )
    assert (sum(widths) > 99, max(widths) < 2) == (True, True)


@pytest.fixture
def held(rig):
    rig.start(observed(rig, ["d"]))
    rig.wait(601)
    rig.device().demands.hold(2 * HOUR_S)
    return rig


def test_a_hold_is_told_in_the_row_as_status_tells_it(held, page, daemon):
    page.goto(serve(page, held, daemon))
    expect(page.locator(".device .reason")).to_have_text(held.status()["reason"])
    expect(page.locator(".device .reason")).to_contain_text("awake at your request until 02:10.")
