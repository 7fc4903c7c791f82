"""What 0.1.0 read is still read, with the same periods, unless those were surely wrong."""

import gzip
import os
from datetime import UTC, datetime, timedelta
from itertools import accumulate, cycle
from threading import Thread

import pytest

from governor import read_trace
from tests.support.project import ROOT

GAPS_S = [420, 6840, 2640, 8100, 60, 900]
MINUTES_S = [60] * 8
START = datetime(2025, 3, 14, 8, tzinfo=UTC)


def table(header, cells, gaps_s=GAPS_S, row="{:%F %T},{}"):
    moments = (START + timedelta(seconds=s) for s in accumulate(gaps_s, initial=0))
    return "\n".join([header, *map(row.format, moments, cycle(cells.split("|")))]) + "\n"


def notes(trace):
    return "\n".join(trace.notes)


def short(value):
    return repr(value)[:40]


def test_times_and_values_are_events_and_a_note_says_how_to_read_samples():
    trace = read_trace(ROOT / "tests/files/time-value.csv")
    assert trace.idle_s.tolist() == [431, 6809, 2662, 8098]
    assert "if column 'value' is a reading, give its threshold with --busy-above" in trace.notes


def test_the_option_in_the_note_reads_samples(read):
    text = (ROOT / "tests/files/time-value.csv").read_text()
    assert read(text, busy_above=9).idle_s.tolist() == [6809, 8098]


@pytest.mark.parametrize(
    ("text", "option"),
    [
        (table("Timestamp,Value", "12|3"), "--busy-above"),
        (table("time,value", "0"), "--busy-above"),
        (table("time,amount", "12.5|3.25|"), "--busy-above"),
        (table("", "12.5|3.25"), "--busy-above"),
        (table("Zeit;Wert", "12,5|3,25", row="{:%d.%m.%Y %T};{}"), "--busy-above"),
        (table("time,power", "61|21"), "--busy-above"),
        (table("time,job,power", "a,61 W|b,21 W"), "--busy-above"),
        (table("time,speed", "1.2 MB/s|900 B/s"), "--busy-above"),
        (table("time,x,y", "1.5,2.5|3.5,4.5"), "--busy-above"),
        (table("time,name,value", "a,1.5|b,2.5"), "--busy-above"),
        (table("time,name,status", "a,0|b,1"), "--busy-above"),
        (table("time,host,x", "nas,0|nas,1"), "--busy-above"),
        (table("time,state", "CA|NY"), "--busy-states"),
        (table("time,status", "running"), "--busy-states"),
        (table("time,status", "running|done"), "--busy-states"),
        (table("time,door", "open|closed"), "--busy-states"),
        (table("time,disk,event", "sda,start|sda,stop"), "--busy-states"),
        (table("time,path,tls", "/a,on|/a,off"), "--busy-states"),
    ],
    ids=short,
)
def test_what_only_may_be_a_state_is_an_event_with_a_note(read, text, option):
    trace = read(text)
    assert trace.idle_s.tolist() == GAPS_S
    assert option in notes(trace)


@pytest.mark.parametrize("text", ["time,status running|done", "time,state CA|NY"])
def test_a_beat_does_not_make_states_of_any_words(read, text):
    assert read(table(*text.split(), [600] * 8)).idle_s.tolist() == [600] * 8


@pytest.mark.parametrize("gaps_s", [[3600] * 8, [60] * 2, ([1] * 20 + [900]) * 3], ids=short)
def test_a_timer_a_few_rows_and_bursts_prove_no_sampler(read, gaps_s):
    assert read(table("time,value", "12.5|3.25", gaps_s)).idle_s.tolist() == gaps_s


@pytest.mark.parametrize(
    "text",
    [
        table("time,watts", "61|21", MINUTES_S),
        table("time,Power (W)", "61|21", [3600] * 2),
        table("time,watts", "61|21", [60, 60, 60, 900] * 3),
        table("time,sensor,watts", "a,61|b,21", [3, 57] * 4),
        table("time,value", "12.5|3.25", MINUTES_S),
        table("time,status", "online|offline", MINUTES_S),
        table("", "61|21", MINUTES_S, row="{:%F %T},123 power={}"),
        table("time,amp", "61.0 W|2.1 W"),
        table("time,host,sda", "nas,spinning|nas,standby"),
        table("time,state", "on|off", [60]),
        table("time,entity_id,state", "sensor.amp,61|sensor.amp,21"),
        table("time,message", "sda spindown|backup"),
        table("time,sda", "active/idle"),
    ],
    ids=short,
)
def test_what_is_surely_no_work_is_refused_until_events_are_asked_for(read, refusal, text):
    assert "--events" in refusal(text)
    assert len(read(text, events=True)) == text.count("\n") - 2


def test_a_high_minimum_does_not_turn_states_into_events(refusal):
    assert "lower --min-idle" in refusal(table("time,busy", "0|1"), min_idle_s=7000)


def test_a_table_that_is_read_as_states_says_how_to_read_events(read):
    assert "--events" in notes(read(table("time,value", "0|1")))


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (table("time,event", "sda spinup"), {}),
        (table("time,event", "a|b|sda spindown|c|d|e|f"), {}),
        (table("time,command", "a|b|smartctl 7|c|d|e|f", row="{1},{0:%F %T}"), {}),
        (table("Export\nof\nall\nthe\njobs\non\nthe\nnas\ntime,job", "a", row="{:%s},{}"), {}),
        (table("time,job", "a", row="{:%F:%T},{}"), {}),
        (table("time,job", "a", row="{:%Y/%m/%d %I:%M%pZ},{}"), {"column": "time"}),
        (table("time,job", "a", row="{:%Y/%m/%d %T  +0100},{}"), {"column": "time"}),
        (table("time,disk", "sda").replace("\n", "\n2025-03-01,a/sda\n", 1), {"device": "sda"}),
        (table("time,disk", "sda") + "never,sdb\n", {"device": "sda"}),
        (table("Okt 01 00:00:04 a b", "a", row='h - - [{:%d/%b/%Y:%T %z}] "GET /{}"'), {}),
        (table("    MESSAGE=a", "a", row='h - - [{:%d/%b/%Y:%T %z}] "GET /{}"'), {}),
    ],
    ids=short,
)
def test_an_oddity_does_not_hide_the_events(read, text, options):
    assert read(text, **options).idle_s.tolist() == GAPS_S


@pytest.mark.parametrize(
    ("text", "idle_s", "note"),
    [
        ("time\n45356.25\n45358.5\n", [2.25], "may be seconds or a spreadsheet's day number"),
        ("40000\n40118\n40129\n", [40000, 40118, 40129], "read as lengths"),
        ("time,msec\n0,12\n90,7\n", [90], "those of column 'time'"),
        ("date\n0\n39600\n", [39600], "read as seconds"),
    ],
)
def test_numbers_that_need_not_be_days_are_seconds(read, text, idle_s, note):
    trace = read(text)
    assert trace.idle_s.tolist() == idle_s
    assert note in notes(trace)


def test_an_hour_is_never_taken_for_a_missing_year(refusal):
    assert "--busy-above" in refusal(table("", "12.5|3.25", row="{:%b %d %T};{}"))


def test_the_order_of_day_and_month_is_still_not_guessed(read, refusal):
    text = "time,value\n01/02/2024 00:00,1.5\n01/03/2024 00:00,2.5\n"
    assert "--date-order" in refusal(text)
    assert read(text + "01/13/2024 00:00,1.5\n").idle_s.tolist() == [86_400, 864_000]


def test_a_damaged_row_among_values_is_refused_with_its_line(refusal):
    text = table("time,value", "12.5|3.25") + "2025-02-30 10:00:00,1.5\n"
    assert "line 9: '2025-02-30 10:00:00' is not a date" in refusal(text)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_pipe_is_read_again_from_its_start(tmp_path, pack):
    gaps_s = GAPS_S * 4000
    os.mkfifo(pipe := tmp_path / "pipe")
    data = pack(table("time,value", "12.5|3.25", gaps_s).encode())
    Thread(target=pipe.write_bytes, args=[data], daemon=True).start()
    assert read_trace(pipe).idle_s.tolist() == gaps_s
