"""A table's header says what it means: a unit, a job's end, whose row it is, or what 1 is."""

import random
from datetime import datetime, timedelta

import pytest

from governor import read_trace
from tests.support.project import ROOT
from tests.traces.test_real_files import SAVINGS, file


def table(header, *rows):
    """An @ stands for a day, so that a row reads like `@08:00,@09:00`."""
    return "\n".join([header, *rows, ""]).replace("@", "2025-03-14 ")


def notes(trace):
    return "\n".join(trace.notes)


@pytest.mark.parametrize("saving", SAVINGS)
@pytest.mark.parametrize(
    ("name", "options", "idle_s"),
    [
        ("jobs-start-end.csv", {}, [600, 1200, 7200]),
        ("idle-hours.csv", {}, [3600, 7200, 1800]),
        ("two-drives.csv", {"device": "sda"}, [7200, 10800]),
        ("standby-gauge.csv", {}, [6000, 600]),
        ("standby-gauge.csv", {"busy_states": "0"}, [6000, 600]),
        ("standby-gauge.csv", {"busy_states": "1"}, [1200, 1200]),
    ],
)
def test_a_file_gives_its_periods(read, name, options, idle_s, saving):
    assert read(SAVINGS[saving](file(name)), **options).idle_s.tolist() == idle_s


UNITS_S = {
    3600: "idle (hr)|Idle [hours]|idle_h|IdleHrs|hours idle|Idle time in hrs|idle/h|idle\nhr",
    60: "idle minutes|gap (mins)|idle (m)|Idle (in minutes)|Pause [Min.]",
    1: "idle (sec)|gap_seconds",
    86_400: 'idle, days|"idle, days"|idle_d',
    1e-3: "duration (ms)|idle (mS)|idle_msec",
    1e-6: "idle (\N{MICRO SIGN}s)|idle [\N{GREEK SMALL LETTER MU}s]|idle_usec",
}


@pytest.mark.parametrize(
    ("header", "unit_s"), [(each, s) for s, all in UNITS_S.items() for each in all.split("|")]
)
def test_a_unit_may_have_any_usual_spelling(read, header, unit_s):
    assert read(table(header, "1", "2.5")).idle_s == pytest.approx([unit_s, 2.5 * unit_s])


@pytest.mark.parametrize("header", ["min_idle", "idle_per_day"])
def test_a_word_that_only_looks_like_a_unit_is_none(read, header):
    assert read(table(header, "1", "2")).idle_s.tolist() == [1, 2]


@pytest.mark.parametrize(
    "text",
    [
        table("idle (ticks)", "1", "2"),
        table("start,duration [ticks]", "@08:00,1", "@09:00,2"),
    ],
)
def test_an_unknown_unit_is_never_silently_seconds(read, text):
    assert "'ticks' is no known unit" in notes(read(text))


def test_lengths_are_found_by_their_name_among_other_columns(read):
    assert read(table("n,gap (mins)", "1,2", "2,3")).idle_s.tolist() == [120, 180]


@pytest.mark.parametrize(
    ("header", "cell", "length_s"),
    [
        ("idle", "1:30:05", 5405),
        ("duration", "26:00:00", 93_600),
        ("idle", "1:30", 5400),
        ("idle (mm:ss)", "1:30", 90),
        ("idle", "1-02:00:00", 93_600),
        ("idle", "0 days 00:10:00.5", 600.5),
        ("idle", "1.02:00:00", 93_600),
    ],
)
def test_a_length_may_be_written_as_on_a_clock(read, header, cell, length_s):
    assert read(table(header, cell)).idle_s.tolist() == [length_s]


ENDS = (
    "start,end|begin,finish|started_at,finished_at|Start Time,End Time|from,to|start,stop|time,end|"
    "startTime,endTime|Start (CET),End (CET)|Time (start),Time (end)|job_start,job_end|"
    "Started,Completed|since,until|Beginn,Ende|Startzeit,Endzeit|start_iso,end_iso"
)
DURATIONS = {
    "start,duration_s": str,
    "time,elapsed (min)": lambda length_s: length_s / 60,
    "begin,Run time [ms]": lambda length_s: length_s * 1000,
    "started,runtime": str,
    "Start,Duration": lambda length_s: timedelta(seconds=length_s),
    "start,hours": lambda length_s: length_s / 3600,
}


@pytest.mark.parametrize("seed", range(60))
def test_periods_are_the_time_that_no_job_covers_however_the_table_is_written(read, seed):
    rng = random.Random(seed)
    jobs = [(rng.randrange(400), rng.randrange(20)) for _ in range(25)]  # in quarters of an hour
    idle_s = [
        900 * gap
        for start in sorted({start for start, _ in jobs})[1:]
        if (gap := start - max(at + length for at, length in jobs if at < start)) > 0
    ]
    layout = rng.choice(["%F %T", "%FT%TZ", "%d.%m.%Y %H:%M", "%m/%d/%Y %I:%M %p"])
    header = rng.choice([*ENDS.split("|"), *DURATIONS])

    def moment(quarters):
        return format(datetime(2025, 3, 11) + timedelta(minutes=15 * quarters), layout)

    rows = [[*header.split(","), rng.choice(["drive", "HDD", "Disk name", "disk"])]]
    for start, length in jobs:
        other = DURATIONS[header](900 * length) if header in DURATIONS else moment(start + length)
        rows += [[moment(start), other, "sda"], [moment(rng.randrange(400)), other, "sdb"]]
    order, delimiter = rng.sample(range(3), 3), rng.choice(",;\t")
    text = "\n".join(delimiter.join(str(row[i]) for i in order) for row in rows)
    assert read(text, device="sda").idle_s.tolist() == idle_s


@pytest.mark.parametrize(
    "text",
    [
        table("date,start,end", "2025-03-14,23:00,01:00", "2025-03-15,02:00,03:00"),
        table("start,end", "23:00,01:00", "02:00,03:00"),
        table("start,end", "@08:00,09:00", "@10:00,11:00"),
        table("start date,start time,end date,end time", "@,08:00,@,09:00", "@,10:00,@,11:00"),
        table("date,duration,time", "@,1:00:00,08:00", "@,1:00:00,10:00"),
        table("finished,duration (min)", "@09:00,5", "@10:30,30"),
        table("start_s,end_s", "0,10", "3610,3620"),
        table("start,end", "1710504000000,1710504100000", "1710507700000,1710507800000"),
        table("start,end", "45356.333333333,45356.375", "45356.416666667,45356.458333333"),
        table("start,end,status,exit", "@08:00,@09:00,running,0", "@10:00,@11:00,failed,1"),
        table("", '{"start":"@08:00","end":"@09:00"}', '{"start":"@10:00","end":null}'),
    ],
    ids=lambda text: text.strip()[:30],
)
def test_jobs_in_other_layouts(read, text):
    assert read(text).idle_s.tolist() == [3600]


@pytest.mark.parametrize("end", ["", "running", "0000-00-00 00:00:00", "@07:00"])
def test_no_period_follows_a_job_whose_end_is_not_known(read, end):
    trace = read(table("start,end", "@06:00,@07:00", f"@08:00,{end}", "@10:00,@11:00", "@11:30,"))
    assert trace.idle_s.tolist() == [3600, 1800]
    assert "skipped the time after jobs" in notes(trace)


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        *(("duration", cell) for cell in ("90m", "1h30m0s", "1 hours 30 minutes 0.00 seconds")),
        ("Duration (decimal hours)", "1.5"),
        ("Processing time (s)", "5400"),
        ("queued_duration,duration", "5,5400"),
    ],
)
def test_a_duration_as_backup_tools_write_it(read, header, cells):
    text = table(f"start,{header}", f"@08:00,{cells}", f"@10:30,{cells}")
    assert read(text).idle_s.tolist() == [3600]


def test_the_range_of_an_influx_query_is_no_job(read):
    times = ("@07:00,1", "@08:00,0", "@09:00,1")
    rows = (f",0,@00:00,@23:00,{each},disk" for each in times)
    trace = read(table("result,table,_start,_stop,_time,_value,_field", *rows))
    assert trace.idle_s.tolist() == [3600]


def test_a_bare_duration_is_seconds_and_a_note_says_so(read):
    trace = read(table("start,duration", "@08:00,600", "@09:00,5"))
    assert trace.idle_s.tolist() == [3000]
    assert "column 'duration' names no unit, so it was read as seconds" in notes(trace)


def test_the_options_in_the_note_read_jobs_otherwise(read):
    text = table("begin,duration (min)", "@08:00,10", "@09:00,5")
    assert "--events if each row is an instant of work, or --column 2" in notes(read(text))
    assert read(text, events=True).idle_s.tolist() == [3600]
    assert read(text, column="2").idle_s.tolist() == [600, 300]


@pytest.mark.parametrize("word", ["idle", "inactive", "pause"])
def test_a_start_and_an_end_that_are_called_idle_are_a_period(read, word):
    text = table(f"{word}_start,{word}_end", "@08:00,@09:00", "@10:00,@10:30")
    assert read(text).idle_s.tolist() == [3600, 1800]


@pytest.mark.parametrize(
    "text",
    [
        table("time,from,to", "@08:00,anna,bob", "@09:00,bob,anna"),
        table("time,start,end", "@08:00,100,200", "@09:00,300,400"),
        table("time,length", "@08:00,512", "@09:00,4096"),
        table("time,window_start,window_end", "@08:00,@08:00,@08:59", "@09:00,@09:00,@09:59"),
        table("time,total_s", "@08:00,60", "@09:00,120"),
        table("time,standby_min", "@08:00,20", "@09:00,20"),
        table("time,state,duration", "@07:00,on,5", "@08:00,off,5", "@09:00,on,5"),
        table("start,end,state", "@07:00,@08:00,on", "@08:00,@09:00,off", "@09:00,@10:00,on"),
    ],
    ids=lambda text: text[:20],
)
def test_addresses_sectors_sizes_and_states_make_no_jobs(read, text):
    assert read(text).idle_s.tolist() == [3600]


def test_two_drives_are_read_as_one_and_a_note_names_the_column():
    trace = read_trace(ROOT / "tests/files/two-drives.csv")
    assert trace.idle_s.tolist() == [1200, 6000, 2700, 8100]
    assert (
        "column 'drive' names several devices ('sda', 'sdb'), which were read as one; "
        "pick one with --device"
    ) in trace.notes


OWNED = {
    "events": ("time,{}", "@08:00,a", "@08:20,b", "@09:00,a"),
    "values": ("time,{},value", "@08:00,a,1.5", "@08:20,b,2.5", "@09:00,a,3.5"),
    "periods": ("{},idle (min)", "a,60", "b,5"),
    "jobs": ("{},start,end", "a,@07:00,@08:00", "b,@08:20,@08:30", "a,@09:00,@10:00"),
    "states": ("time,{},state", "@07:00,a,on", "@08:00,a,off", "@08:30,b,on", "@09:00,a,on"),
    "gauges": ("time,{},standby", "@07:00,a,0", "@08:00,a,1", "@08:30,b,0", "@09:00,a,0"),
}
DRIVES = ["drive", "HDD", "dev", "disk name", "Serial Number", "volume", "Physical Disk"]


@pytest.mark.parametrize("kind", OWNED)
@pytest.mark.parametrize("name", [*DRIVES, "entity", "entity_id"])
def test_a_device_is_picked_in_any_kind_of_table(read, kind, name):
    assert read(table(*OWNED[kind]).format(name), device="a").idle_s.tolist() == [3600]


@pytest.mark.parametrize("kind", OWNED)
@pytest.mark.parametrize("name", DRIVES)
def test_several_drives_are_never_merged_without_a_word(read, kind, name):
    assert "pick one with --device" in notes(read(table(*OWNED[kind]).format(name)))


def test_one_drive_needs_no_note(read):
    assert "--device" not in notes(read(table("time,drive", "@08:00,sda", "@09:00,sda")))


@pytest.mark.parametrize("device", ["sda", "WD-1"])
def test_a_drive_is_picked_by_any_of_its_names(read, device):
    rows = ("@07:00,sda,WD-1,0", "@08:00,sda,WD-1,1", "@08:30,sdb,WD-2,0", "@09:00,sda,WD-1,0")
    assert read(table("time,drive,serial,asleep", *rows), device=device).idle_s.tolist() == [3600]


def gauge(name, one="1", zero="0"):
    """It is set for 1,200 s, and then clear for 2,400 s."""
    rows = (f"@08:00,{zero}", f"@08:10,{one}", f"@08:30,{zero}", f"@09:10,{one}")
    return table(f'time,"{name}"', *rows)


SWITCHES = [("1", "0"), ("TRUE", "FALSE"), ("on", "off"), ("1.0", "0.0"), ("1.0E+00", "0.0E+00")]
ASLEEP = "sda standby|asleep|is_sleeping|spunDown|idle|hdd_standby_state|not spinning|disk 0 idle"
AWAKE = "active|busy|sda spinning|not_idle|spun up|state (0=standby)|standby (1=no)"


@pytest.mark.parametrize("cells", SWITCHES)
@pytest.mark.parametrize("name", [*ASLEEP.split("|"), "state (0=active, 1=asleep)"])
def test_one_is_idle_where_the_header_says_asleep(read, name, cells):
    assert read(gauge(name, *cells)).idle_s.tolist() == [1200]


@pytest.mark.parametrize("cells", SWITCHES)
@pytest.mark.parametrize("name", AWAKE.split("|"))
def test_one_is_busy_where_the_header_says_awake(read, name, cells):
    assert read(gauge(name, *cells)).idle_s.tolist() == [2400]


OPEN = "sda hdd value state on_off sleep_disabled standby_off wake_from_standby hd_idle_state"


@pytest.mark.parametrize("name", OPEN.split())
def test_a_gauge_that_the_header_leaves_open_gets_a_note_that_works(read, name):
    trace = read(gauge(name))
    assert trace.idle_s.tolist() == [2400]
    assert f"1 was read as busy in column '{name}'; --busy-states 0 turns that round" in trace.notes
    assert read(gauge(name), busy_states="0").idle_s.tolist() == [1200]


@pytest.mark.parametrize(
    ("name", "idle_s"), [('state{job=""hd-idle""}', 2400), ('standby{instance=""active""}', 1200)]
)
def test_the_labels_of_a_scrape_say_nothing_of_a_gauge(read, name, idle_s):
    assert read(gauge(name)).idle_s.tolist() == [idle_s]


BESIDE = ("@08:00,0,9", "@08:10,1,1", "@08:30,0,1", "@09:10,1,8")


@pytest.mark.parametrize(("name", "unit"), [("bytes", ""), ("temp", " °C")])
def test_a_gauge_beside_what_events_have_gets_a_note_that_works(read, name, unit):
    text = table(f"time,standby,{name}", *(row + unit for row in BESIDE))
    assert read(text).idle_s.tolist() == [600, 1200, 2400]
    assert "if column 'standby' is the device's state" in notes(read(text))
    assert read(text, busy_states="0").idle_s.tolist() == [1200]


def test_a_gauge_beside_watts_counts_unless_they_get_a_threshold(read):
    text = table("time,standby,watts", *BESIDE)
    assert read(text).idle_s.tolist() == [1200]
    assert read(text, busy_above=5).idle_s.tolist() == [3600]


def test_a_column_that_the_options_name_outranks_a_gauge(read):
    rows = ("@08:00,1,1", "@08:10,0,0", "@08:30,0,1", "@09:10,1,1")
    assert read(table("time,sda,any active", *rows), device="sda").idle_s.tolist() == [3600]
    text = table("time,idle,load", *BESIDE)
    assert read(text, busy_above=5, column="load").idle_s.tolist() == [3600]


def test_words_for_states_keep_their_meaning_under_any_header(read):
    assert read(gauge("standby_state", "standby", "active")).idle_s.tolist() == [1200]


def test_a_gauge_is_picked_by_the_drive_in_its_name(read):
    text = table("time,sda standby,sdb standby", "@08:00,0,0", "@08:10,1,0", "@08:30,0,1")
    assert read(text, device="sda").idle_s.tolist() == [1200]


def test_a_row_of_totals_does_not_disguise_a_gauge(read):
    assert read(file("standby-gauge.csv") + "Total,61\n").idle_s.tolist() == [6000, 600]


def test_a_gauge_may_stand_still_for_the_first_thousand_rows(read):
    text = table("time,standby", *["@07:00,0"] * 1500, "@08:00,1", "@09:00,0")
    assert read(text).idle_s.tolist() == [3600]


@pytest.mark.parametrize(
    ("text", "options", "note"),
    [
        (table("idle (days)", "20000"), {}, "part of the header was ignored"),
        (table("idle (hr)", "about 1", "2"), {}, "line 2: 'about 1' is not a finite number"),
        (file("two-drives.csv"), {"device": "sdz"}, "holds no device 'sdz'"),
        (table("start,end", "@08:00,@12:00", "@09:00,@10:00"), {}, "their time counts as idle"),
        (table("time,standby", "@08:00,1", "@08:10,0", "@08:30,1"), {}, "the true ones are longer"),
    ],
    ids=["unit", "cell", "drive", "jobs", "gauge"],
)
def test_what_a_release_accepted_is_not_refused_for_its_header(read, text, options, note):
    assert note in notes(read(text, **options))
