"""The verdict says yes, no or about the same, and what it covers."""

import json

import pytest

from governor.cli.status import print_device
from governor.core.units import DAY_S, HOUR_S, show_interval, show_kwh
from governor.export.status import render_status
from governor.export.words.times import show_time
from tests.support.devices import disk_table
from tests.support.rig import MONDAY_S

HEAD = 'poll_interval_s = 600\nprice_per_kwh = 0.5\ncurrency = "€"\n'


def simulated(name="d", every="4h", **values):
    """This disk is read at that interval, and by nobody else."""
    values = {"mode": "control", "policy": "timeout:1h", "baseline": "timeout:2h"} | values
    values = {"kind": "simulated", "profile": "disk.toml", "trace": "unused.csv"} | values
    keys = "".join(f'{key} = "{value}"\n' for key, value in values.items())
    return f'[devices.{name}]\n{keys}wakers = [{{who = "backup", every_s = "{every}"}}]\n'


@pytest.fixture
def home(rig):
    (rig.folder / "unused.csv").write_text(f"start_s,idle_s\n{MONDAY_S},{400 * DAY_S}\n")
    return rig


def summaries(rig):
    return json.loads(rig.call(render_status(rig.service)))["summaries"]


def answer(summary, number):
    found = summary["worded"]["answers"][number]
    parts = (" ".join(p if isinstance(p, str) else p["device"] for p in n) for n in found["notes"])
    return " ".join(" ".join((found["question"], found["headline"], *parts)).split())


@pytest.mark.parametrize(
    ("values", "lead", "answered"),
    [
        ({}, "Yes, this is better than your timeout: about 8.", "Yes: 8.8 kWh a year less"),
        (
            {"policy": "timeout:3h"},
            "No, this is not better than your timeout: about 8.",
            "kWh a year more That is an estimate, and costs 4.3",
        ),
        ({"policy": "timeout:2h"}, "About the same as your timeout", "? About the same That is"),
        ({"policy": "timeout:7150"}, "About the same as", "About the same: 0.12 kWh a year less"),
        ({"policy": "never"}, "No, this is not better", "a year more, but fewer spin-ups"),
        ({"baseline": "timeout:5h"}, "Yes, this is better", "a year less, but more spin-ups"),
        ({"mode": "observe", "policy": "timeout:3h"}, "No, this would not be better", "would cost"),
        ({"mode": "observe"}, "Yes, this would be better", "an estimate, and would save 4.4"),
    ],
)
def test_it_begins_with_yes_no_or_about_the_same(home, values, lead, answered):
    home.start(HEAD + simulated(**values))
    home.wait(10 * DAY_S)
    [summary] = summaries(home)
    assert summary["verdict"].startswith(lead)
    assert answered in answer(summary, 1)


@pytest.mark.parametrize(
    ("policy", "why"),
    [
        ("auto:2h", "That is because of `governor hold`."),
        ("timeout:2h", "put off by `governor hold`."),
    ],
)
def test_a_no_comes_with_its_reason(home, policy, why):
    home.start(HEAD + simulated(policy=policy, every="12h"))
    home.device().demands.hold(5 * DAY_S)
    home.wait(5 * DAY_S)
    [summary] = summaries(home)
    assert summary["verdict"].startswith("No, ")
    assert why in summary["verdict"]
    assert why in answer(summary, 1)


def test_it_names_the_disks_that_it_leaves_out_and_that_they_never_rest(rig):
    tables = []
    for name in "abc":
        rig.machine.add_disk(f"sd{name}", name)
        tables.append(disk_table("", name, f"/dev/sd{name}", mode="observe", policy="timeout:1h"))
    rig.start(HEAD + tables[0])
    rig.wait(2 * DAY_S)
    rig.reload(HEAD + "".join(tables))
    for _ in range(4):
        rig.io("sdb", "sdc")
        rig.wait(HOUR_S / 2)
    [summary] = summaries(rig)
    assert summary["verdict"].endswith(
        "That covers 1 of the 3 disks since 5 January. Left out, with less than a day of watching: "
        "b and c. 2 of them would never rest."
    )
    assert summary["left_out"] == ["b", "c"]


def test_on_the_first_day_observed_disks_only_would_be_asleep(home):
    home.start(HEAD + simulated("a", mode="observe") + simulated("b", "10m", mode="observe"))
    home.wait(2 * HOUR_S)
    [summary] = summaries(home)
    assert answer(summary, 0).startswith("Would they sleep? 1 of 2 would be asleep")
    assert answer(summary, 2).startswith("Would it wear them? Would be 1 spin-up today")
    assert [home.status(name)["now"] for name in "ab"] == ["would be asleep", "would be spinning"]


@pytest.mark.parametrize(
    ("baselines", "name", "against"),
    [
        (("timeout:2h", "timeout:7200"), "your timeout", "Against a timeout of 2 h."),
        (("timeout:2h", "never"), "your old set-up", "2 h for 1 and never sleeping for 1."),
        (("timeout:2h", "timeout:3h"), "your old set-up", "2 h for 1 and a timeout of 3 h for 1."),
        (("timeout:inf", "never"), "never sleeping", "That takes a day."),
        (("classic", "classic"), "your baseline", "Against the policy classic."),
    ],
)
def test_baselines_share_only_a_name_that_fits_them_all(home, baselines, name, against):
    home.start(HEAD + simulated("a", baseline=baselines[0]) + simulated("b", baseline=baselines[1]))
    [summary] = summaries(home)
    assert answer(summary, 1).startswith(f"Is this better than {name}?")
    assert answer(summary, 1).endswith(against)


def test_figures_under_an_earlier_baseline_do_not_take_the_new_ones_name(rig, capsys):
    rig.machine.add_disk("sda", "A")
    for baseline, uses in (("never", 15), ("timeout:10m", 12)):
        text = HEAD + disk_table(mode="observe", policy="timeout:10m", baseline=baseline)
        rig.reload(text) if rig.service else rig.start(text)
        for _ in range(uses):
            rig.io("sda")
            rig.wait(4 * HOUR_S)
    print_device(rig.page())
    printed = " ".join(capsys.readouterr().out.split())
    assert "12 since 7 January, where your timeout makes 12; 27 in all" in printed
    assert "since 7 January, about as much as under a timeout of 10 min" in printed
    days = [day["is_compared"] for day in rig.page()["days"] if day["watched_s"]]
    assert days == [False, False, False, True, True]


@pytest.mark.parametrize(("watts", "first"), [(23, "The whole machine"), (3, "Disks")])
def test_the_host_leads_where_it_has_most_to_save(home, watts, first):
    home.machine.write(home.machine.root / "sys/power/state", "mem")
    disks = ""
    for name in "abc":
        home.machine.add_disk(f"sd{name}", name)
        disks += disk_table("", name, f"/dev/sd{name}", mode="observe")
    keys = f"idle_watts = {watts}\nsuspended_watts = 2"
    home.start(f'{HEAD}{disks}[devices.host]\nkind = "host"\n{keys}')
    assert summaries(home)[0]["title"].startswith(first)


@pytest.mark.parametrize(
    ("hours", "shown"),
    [
        (-9 * 24, "22:00 on 27 December"),
        (-23, "23:00 yesterday"),
        (-1, "21:00"),
        (6, "04:00"),
        (13, "11:00 tomorrow"),
        (-400 * 24, "22:00 on 1 December 2024"),
    ],
)
def test_a_time_leaves_no_doubt_about_its_day(hours, shown):
    now_s = MONDAY_S + 22 * HOUR_S
    assert show_time(now_s + hours * HOUR_S, now_s) == shown


def test_small_and_odd_quantities_are_easy_to_read():
    energies = [show_kwh(kwh * 3.6e6, 0.3, "€") for kwh in (0, 0.000054, 0.0029, 0.061, 125)]
    assert energies == ["0 kWh", "under 0.1 Wh", "2.9 Wh", "61 Wh (0.02 €)", "125 kWh (37.50 €)"]
    assert [show_interval(each) for each in (100, 6_000)] == ["100 s", "100 min"]
