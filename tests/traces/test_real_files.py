"""Files in the shape that people have posted, and other spellings of the same kinds."""

import gzip
import json
import random
from contextlib import suppress
from datetime import UTC, datetime, timedelta

import pytest

from governor import InputError
from tests.support.project import ROOT

GAPS_S = [2, 3600, 2, 7200, 2, 14400]


def file(name):
    return (ROOT / "tests/files" / name).read_text()


def moments(start=datetime(2025, 3, 14, 8, tzinfo=UTC), gaps_s=GAPS_S):
    return [start + timedelta(seconds=sum(gaps_s[:n])) for n in range(len(gaps_s) + 1)]


SAVINGS = {
    "plain": str.encode,
    "windows": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "gzip": lambda text: gzip.compress(text.encode()),
    "pasted": lambda text: f"```\n{text}\n\n```\n".encode(),
}


@pytest.mark.parametrize("saving", SAVINGS)
@pytest.mark.parametrize(
    ("name", "options", "idle_s"),
    [
        ("caddy.log", {}, GAPS_S),
        ("fatrace.txt", {}, GAPS_S),
        ("biosnoop.txt", {}, GAPS_S),
        ("btrace-smart.txt", {}, [1799.99]),
        ("home-assistant-on-off.csv", {}, [300, 300]),
        ("home-assistant-watts.csv", {"busy_above": 35}, [7200]),
        ("date-serial.csv", {}, [1210, 9590, 81000, 647130, 13470]),
        ("hd-idle-journal.txt", {}, [3600, 7200, 14400]),
        ("unraid-syslog.txt", {"hd_idle_timeout_s": 900}, [3900, 7200, 13700]),
        ("hd-idle-3600.log", {}, [43600, 12600, 5398, 4200]),
    ],
)
def test_a_file_gives_its_periods(read, name, options, idle_s, saving):
    assert read(SAVINGS[saving](file(name)), **options).idle_s.tolist() == idle_s


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (file("home-assistant-watts.csv"), "with --busy-above"),
        (file("iostat.txt"), "output of iostat"),
        (file("hd-idle-debug.txt"), "output of hd-idle -d"),
        ("Fri Mar 14 08:00:00 2025\n/dev/sda:\n drive state is:  standby\n", "hdparm -C"),
        ("Mär 14 08:00:00 nas a: b\nMär 15 08:00:00 nas a: 3\n", "starts no known format"),
        ('[\n  {\n    "a": 1,\n    "b": 2\n  }\n]\n', "starts no known format"),
        ("name size\n1st big\n2nd small\n", "starts no known format"),
        ("time,state\n2025-03-14 08:00,home\n", "--busy-states"),
        ("[ 900.5] up\n[  2.1] up\n", "line 2: the clock begins again"),
        ("03/04/2025 08:00:00 a b\n04/04/2025 08:00:00 a b\n", "--date-order"),
        ("2025-03-14 08:00:00 amp 21.5 W\n2025-03-14 08:10:00 amp 60 W\n", "--busy-above"),
    ],
    ids=lambda value: value[:20],
)
def test_what_is_no_list_of_work_is_refused_with_the_way_out(refusal, text, message):
    assert message in refusal(text)
    assert "delete the row" not in refusal(text)


def test_commands_in_btrace_are_counted_and_a_flush_is_work(read):
    assert any(
        "pass-through commands" in n and ": 58" in n for n in read(file("btrace-smart.txt")).notes
    )
    flush = "  8,16   2  9   900.000000000   70  Q FWS [jbd2]\n"
    assert read(file("btrace-smart.txt") + flush).idle_s.tolist() == [899.99, 900]


LINES = {
    "journal": "{:%b %d %H:%M:%S} nas smbd[7]: opened, since 2020-01-01 00:00:00",
    "journal, precise": "{:%b %d %H:%M:%S.%f} nas smbd[7]: a",
    "journal, iso": "{:%Y-%m-%dT%H:%M:%S%z} nas smbd[7]: a, b, 3",
    "journal, full": "{:%a %Y-%m-%d %H:%M:%S} CET nas smbd[7]: a",
    "journal, unix": "{:%s}.000000 nas smbd[7]: a",
    "dmesg": "[{:%a %b %d %H:%M:%S %Y}] sd 0:0:0:0: a",
    "python": "{:%Y-%m-%d %H:%M:%S},123 INFO served",
    "nginx errors": "{:%Y/%m/%d %H:%M:%S} [error] 7#7: no such file",
    "jellyfin": "[{:%Y-%m-%d %H:%M:%S}.000 +00:00] [INF] playback",
    "plex": "{:%b %d, %Y %H:%M:%S}.000 [140] DEBUG - Request",
    "haproxy": "10.0.1.2:33317 [{:%d/%b/%Y:%H:%M:%S}.655] in static/a 200",
    "logfmt": 'level=info time="{:%Y-%m-%dT%H:%M:%SZ}" msg="served"',
    "american": "{:%m/%d/%Y %I:%M:%S %p} served a",
    "german": "{:%d.%m.%Y %H:%M:%S} geliefert",
    "fatrace": "{:%H:%M:%S}.104233 smbd(2301): RO /srv/a, b.mkv",
    "traefik": '{{"Duration":1710504000,"StartUTC":"{:%Y-%m-%dT%H:%M:%S}.123456789Z"}}',
    "docker": '{{"log":"a\\n","time":"{:%Y-%m-%dT%H:%M:%S}Z"}}',
    "pino": '{{"level":30,"time":{:%s}000}}',
}


@pytest.mark.parametrize("name", LINES)
@pytest.mark.parametrize("start", [datetime(2025, 3, 14, 8), datetime(2024, 12, 31, 22, 30)])
def test_any_line_with_a_time_is_an_event_also_across_midnight_and_new_year(read, name, start):
    lines = [LINES[name].format(moment) for moment in moments(start.replace(tzinfo=UTC))]
    assert read("\n".join(["-- Logs begin --", *lines])).idle_s.tolist() == GAPS_S


def test_a_log_may_have_commas_in_its_messages(read):
    lines = [f"{at:%Y-%m-%d %H:%M:%S} | got a" + ", b" * n for n, at in enumerate(moments())]
    assert read("\n".join(lines)).idle_s.tolist() == GAPS_S


def test_a_leap_day_in_a_log_without_years_counts(read):
    text = "Feb 28 12:00:00 a b\nFeb 29 12:00:00 a b\nMar  1 12:00:00 a b\n"
    assert read(text).idle_s.tolist() == [86_400] * 2


def test_biosnoop_keeps_disks_apart_and_takes_its_unit_from_the_title(read, refusal):
    text = "TIME(ms)  DISK  COMM\n0  sda  a\n500  sdb  a\n9000  sda  a\n"
    assert "('sda', 'sdb'); pick one with --device" in refusal(text)
    assert read(text, device="sda").idle_s.tolist() == [9]


def test_stops_are_found_far_down_a_system_log_and_in_the_journals_json(read):
    boot = "Mar 14 07:00:00 tower kernel: probing\n" * 3_000
    assert read(boot + file("unraid-syslog.txt")).idle_s.tolist() == [3600, 6900, 13400]
    records = [
        {"__REALTIME_TIMESTAMP": f"{at.timestamp():.0f}000000", "MESSAGE": f"sda spin{way}"}
        for at, way in zip(moments(gaps_s=[3000]), ("down", "up"), strict=True)
    ]
    assert read("\n".join(map(json.dumps, records))).idle_s.tolist() == [3600]


def test_a_log_of_stops_keeps_disks_apart_and_leaves_out_a_stop_with_no_start(read, refusal):
    text = file("hd-idle-journal.txt").replace("sda spinup", "sdb spindown", 1)
    text += "Mar 14 15:00:00 nas hd-idle[812]: sdb spinup\n"
    assert "('sda', 'sdb')" in refusal(text)
    assert read(text, device="/dev/sda").idle_s.tolist() == [7200, 14400]


@pytest.mark.parametrize(
    "layout",
    [
        "Time;Amp\n{rows};{state}",
        "timestamp,value\n{rows},{number}",
        "last_updated,last_changed,state\n2020-01-01 00:00:00,{rows},{state}",
        "\n{rows},{state}",
        "\n{rows} amp turned {state}",
        '\n{{"entity_id":"a.b","state":"{state}","last_changed":"{rows}"}}',
    ],
)
@pytest.mark.parametrize("order", [list, reversed])
def test_a_state_is_never_read_as_work(read, layout, order):
    header, row = layout.split("\n")
    rows = [
        row.format(rows=f"{at:%Y-%m-%d %H:%M:%S}", state=("ON", "OFF")[n % 2], number=1 - n % 2)
        for n, at in enumerate(moments())
    ]
    assert read("\n".join([header, *order(rows)])).idle_s.tolist() == [3600, 7200, 14400]


def test_entities_are_kept_apart_and_no_period_spans_an_outage(read, refusal):
    text = file("home-assistant-on-off.csv") + file("home-assistant-watts.csv")
    assert "pick one with --device" in refusal(text)
    assert read(text, device="amp_power", busy_above=35).idle_s.tolist() == [7200]
    text += "binary_sensor.amp_playing,unavailable,2025-03-14T10:02:00.000Z\n"
    assert read(text, device="binary_sensor.amp_playing").idle_s.tolist() == [300]


def test_the_states_that_are_work_can_be_named(read):
    text = "time,state\n0,home\n5,away\n9,Home\n"
    assert read(text, busy_states="home").idle_s.tolist() == [4]


@pytest.mark.parametrize(
    "text",
    [
        "45356.3333333333\n45356.347337963\n",
        "Zeit;Wer\n45356,3333333333;a\n45356,347337963;b\n",
        "Date,Time\n45356,0.333333333\n45356,0.347337963\n",
        "Date,Time\n45356,08:00:00\n45356,08:20:10\n",
    ],
)
def test_day_numbers_in_other_layouts(read, text):
    assert read(text).idle_s.tolist() == [1210]


@pytest.mark.parametrize(("head", "row"), [("time,count", "{0}"), ("time,path,tries", "/{0},{0}")])
def test_rows_at_a_steady_beat_are_called_suspect(read, head, row):
    text = head + "".join(f"\n{1_710_504_000 + 60 * n},{row.format(n % 3)}" for n in range(9))
    assert any("if these are samples" in note for note in read(text).notes)


@pytest.mark.parametrize(
    "name",
    [
        "caddy.log",
        "fatrace.txt",
        "biosnoop.txt",
        "hd-idle-journal.txt",
        "date-serial.csv",
        "home-assistant-on-off.csv",
    ],
)
def test_a_damaged_file_gives_a_trace_or_a_message(read, name):
    rng, debris = random.Random(name), [*',;\t\n "#-.e:/²é{[', "", "9" * 400, "nan", "99"]
    for _ in range(100):
        pieces = list(file(name))
        for _ in range(rng.randint(1, 8)):
            pieces[rng.randrange(len(pieces))] = rng.choice(debris)
        with suppress(InputError):
            assert (read("".join(pieces)).idle_s >= 0).all()


def each_line(layout, values=("on", "off"), head="", gaps_s=GAPS_S):
    lines = (layout.format(at, values[n % 2]) for n, at in enumerate(moments(gaps_s=gaps_s)))
    return "\n".join([head, *lines])


@pytest.mark.parametrize(
    "text",
    [
        each_line(
            "{:%b %d %H:%M:%S} nas a: b", head="-- Logs begin at Mon 2025-01-06 10:00:00. --"
        ),
        each_line("{:%d %b %H:%M:%S} nas a: b", head="# exported 2025-03-20 12:00:00"),
        each_line("{:%F %T} served") + "\n      expires 2026-01-01 00:00:00",
        each_line("{:%F %T}-10.0.0.1 GET"),
        each_line("{:%F %T},/a/{}", head="timestamp,R/W"),
        each_line("{0:%F %T},/{0:%s},{1}", head="timestamp,path,tls"),
        each_line('a - - [{:%d/%b/%Y:%T} +0000] "GET /?turn={}"'),
        each_line("{:%T}.1 smbd(7): R /srv/Power Off"),
        each_line('{{"date":"{0:%F}","time":"{0:%T}"}}'),
        each_line('caddy-1  | {{"created_at":"2020-01-01T00:00:00Z","ts":{:%s}}}'),
        each_line('{{"a":{{"time":"{:%FT%TZ}"}}}}', head='{"msg":"start"}'),
        each_line("{:%T}.123 smbd 1 xvda R 4096 4096 0.31", head="TIMESTAMP COMM PID DISK T"),
        each_line("{:%s},{},4096", ("0", "1"), "timestamp,rw,size"),
        each_line("{:%F %T},sda,{}", ("true", "false"), "timestamp,disk,write"),
        each_line("{:%F %T},/a,{}", ("ok", "error"), "timestamp,path,status"),
        each_line("{:%s},R,{}", ("0.25", "1.25"), "timestamp,op,lat"),
        each_line("{:%F %T},{}", ("0.5", "1.5"), "time,size_kb"),
        each_line("{:%F %T},{}", ("200", "404"), "time,status"),
        each_line("{:%F %T},smbd,{}", ("1", "17"), "time,comm,minor"),
        each_line("{:%F %T},1", head="time,value"),
        each_line("{:%b %d %T} nas sshd[7]: Connection closed"),
        each_line("{:%F %T} served request {}", ("17", "18")),
        each_line("{:%F %T},{}", ("4096", "512")),
        each_line("{:%F %T},bob,{}", ("home", "media"), "time,user,share"),
        each_line("{:%F %T},{}", ("4808,10", "110,27"), "time,asked,given"),
        each_line("{:%F %T},{}", ("4808.0,10.0", "110.0,27.0"), "time,got,sent"),
        each_line('{{"time":"{:%b %d %T}"}}'),
        each_line('{{"time":"{:%F %T}.1 +0000 UTC"}}'),
        each_line('{{"timestamp":"{:%T}.104233","comm":"smbd","pid":23}}'),
        each_line("jellyfin  | [{:%T}] [INF] Playback start"),
        each_line('[GIN] {:%Y/%m/%d - %T} | 200 | 1.0ms | GET "/a"'),
        each_line("{:%m/%d/%Y, %I:%M:%S\u202f%p} served /a"),
        each_line("{:%s}.000000 smbd 2301 sda R 4096 4096 0.31"),
        each_line("{:%b %d %T} nas {}", ('a: [01/Jan/2020:00:00:00 +0000] "GET /"', "smbd: b"))
        + "\nMar 14 08:00:00 nas kernel: sd 0:0:0:0: [sda] Stopping disk" * 2,
    ],
    ids=lambda text: text.strip()[:30],
)
def test_only_a_lines_own_time_counts_and_only_states_are_states(read, text):
    assert read(text).idle_s.tolist() == GAPS_S


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (each_line("{:%F %T},{}", ("61.0 W", "2.1 W"), '"Time","Amp"'), {"busy_above": 35}),
        (each_line("{:%F %T},5,{}", ("61", "2"), "t,tv,amp"), {"busy_above": 35, "column": "amp"}),
        (each_line("{:%F %T},ON,{}", ("61", "2"), "time,state,power"), {"busy_above": 35}),
        (each_line("{:%F %T},{},off", head="Time,amp,tv"), {}),
        (each_line("{:%F %T},{}", ("true", "false"), "Time,playing"), {}),
        (each_line("switch.amp,{1},{0:%FT%TZ}"), {}),
        (each_line("{:%F %T} amp {} by anna"), {}),
        (each_line("{:%F %T} power={} voltage=230", ("61", "2")), {"busy_above": 35}),
        (each_line('{{"Time":"{:%FT%T}","ENERGY":{{"Power":{}}}}}', (61, 2)), {"busy_above": 35}),
        (each_line("{:%F %T},{}", ("b", "c"), "time,state"), {"busy_states": "a, b"}),
        (each_line("{:%F %T},{}", ("1.2 MB/s", "900 B/s"), "Time,sda bytes"), {"busy_above": 1e3}),
        (each_line("{:%F %T},{}", ("0.06 kW", "400 mW"), "Time,Amp"), {"busy_above": 35}),
        (each_line("{:%F %T},{}", ("61.0", "21.0")), {"busy_above": 35}),
        (each_line("{:%F %T} amp {}", ("61.0", "21.0")), {"busy_above": 35}),
        (each_line("sensor.amp,{1},{0:%FT%TZ}", ("61", "21")), {"busy_above": 35}),
        (each_line("{:%FT%T}+0100 home/amp/power {}", ("61", "21")), {"busy_above": 35}),
        (each_line("{:%F %T},Amp,{}", ("turned on", "turned off"), "time,entity,event"), {}),
        (
            each_line("{:%F %T},Amp,{}", ("turned on", "turned off"), "time,entity,event"),
            {"busy_states": "turned on"},
        ),
        (each_line("{:%F %T},{}", ("10.2%", "0%"), "Time,sda"), {"busy_above": 1}),
        (each_line("{:%d.%m.%Y %T};{}", ("60", "21"), "Zeit;Leistung"), {"busy_above": 35}),
        (
            each_line("0,{:%FT%TZ},{},nas", ("60", "2"), "table,_time,_value,host"),
            {"busy_above": 9},
        ),
        (each_line("{:%F %T} sda {}", ("active/idle", "standby")), {"busy_states": "active/idle"}),
    ],
    ids=lambda each: str(each).strip()[:30],
)
def test_states_by_any_name(read, text, options):
    assert read(text, **options).idle_s.tolist() == [3600, 7200, 14400]
    if "busy_above" in options and "column" not in options:
        try:
            said = " ".join(read(text).notes)
        except InputError as error:
            said = str(error)
        assert "--busy-above" in said


def test_a_threshold_makes_readings_of_the_numbers_that_end_a_logs_lines(read):
    text = each_line("{:%F %T} amp {}", ("61", "21"))
    assert read(text, busy_above=35).idle_s.tolist() == [3600, 7200, 14400]


@pytest.mark.parametrize(
    ("first", "values", "options"),
    [("on", ("61.3", "21.2"), {"busy_above": 35}), ("20.5", ("a", "b"), {"busy_states": "a"})],
)
def test_an_entity_may_begin_far_into_an_export(read, first, values, options):
    head = "entity_id,state,last_changed" + f"\nsensor.other,{first},2025-03-01T00:00:00Z" * 1500
    text = each_line("sensor.amp,{1},{0:%FT%TZ}", values, head)
    assert read(text, device="sensor.amp", **options).idle_s.tolist() == [3600, 7200, 14400]


@pytest.mark.parametrize(("cells", "name"), [("on,{}", "load"), ("{},-70", "rssi")])
def test_a_threshold_is_for_the_readings_of_a_device_that_begins_late_too(
    read, refusal, cells, name
):
    others = "".join(f"\n2025-03-01 00:00:00,tv,on,{n % 50}" for n in range(1500))
    text = each_line(f"{{:%F %T}},amp,{cells}", ("61", "21"), f"time,device,state,{name}{others}")
    assert read(text, device="amp", busy_above=35).idle_s.tolist() == [3600, 7200, 14400]
    assert "one of 'amp', 'tv'" in refusal(text, device="radio", busy_above=35)


@pytest.mark.parametrize("gap", ["", "NaN", "unavailable"])
def test_a_gap_does_not_make_work_of_ones_and_zeros(read, gap):
    text = each_line("{:%F %T},{}", ("1", "0"), "time,status") + f"\n2025-03-20 08:00:00,{gap}"
    assert read(text).idle_s.tolist() == [3600, 7200, 14400]


def test_a_meter_that_reports_seldom_or_late_is_no_stray(refusal):
    first = "".join(f"2025-03-01 00:00:00 old/power {n % 50}\n" for n in range(1500))
    text = first + each_line("{:%F %T} amp/power {}", ("61", "21"))
    assert "several devices" in refusal(text, busy_above=35)


@pytest.mark.parametrize("stray", ["wifi reconnect attempt 3", "wifi tx power 17"])
def test_a_stray_line_that_ends_in_a_number_is_no_second_meter(read, stray):
    text = each_line("{:%F %T} amp {}", ("61.5", "21")) + f"\n2025-03-20 08:00:00 {stray}"
    assert read(text, busy_above=35).idle_s.tolist() == [3600, 7200, 14400]


def test_a_terminals_colours_change_nothing(read):
    layout = "{:%b %d %T} nas hd-idle[8]: sda \x1b[01;31m\x1b[K{}\x1b[m\x1b[K"
    assert read(each_line(layout, ("spinup", "spindown"))).idle_s.tolist() == [4200, 7800, 15000]


@pytest.mark.parametrize("disk", ["sda1", "ata-WDC_WD40-68N_WD-X", "usb-WD_My_Book_25EE-0:0"])
def test_a_stop_of_a_partition_or_a_bare_link_is_no_work(read, disk):
    text = each_line(f"{{:%b %d %T}} nas hd-idle[8]: {disk} {{}}", ("spinup", "spindown"))
    assert read(text).idle_s.tolist() == [4200, 7800, 15000]


def test_rows_can_be_declared_to_be_work_and_a_threshold_is_never_ignored(read, refusal):
    text = each_line("{:%F %T},{}", ("spinning", "standby"), "timestamp,state")
    assert "--events" in refusal(text)
    assert read(text, events=True).idle_s.tolist() == GAPS_S
    assert "has no states or readings" in refusal(file("fatrace.txt"), busy_above=3)


@pytest.mark.parametrize(
    "layout",
    ["{:%F %T},nas,hd-idle,sda spin{}", '{:%F %T} msg="sda spin{}"', "{:%F %T};sda;spin{}"],
)
def test_stops_in_any_layout(read, layout):
    assert read(each_line(layout, ("down", "up"), gaps_s=[3000])).idle_s.tolist() == [3600]


def test_what_hd_idle_says_of_itself_counts_and_no_stop_spans_a_boot(read):
    lines = [
        "07:00:00 nas hd-idle[8]: defaultIdle=900, devices={name=sda, givenName=sda, idle=300}",
        "08:00:00 nas hd-idle[8]: sda spindown",
        "08:30:00 nas hd-idle[8]: sda spindown (ignoring prior spin down state)",
        "09:00:00 nas hd-idle[8]: sda spinup",
        "10:00:00 nas hd-idle[8]: sda spindown",
        "20:00:00 nas kernel: Linux version 6.1",
        "20:00:09 nas hd-idle[8]: sda spinup",
    ]
    assert read("".join(f"Mar 14 {line}\n" for line in lines)).idle_s.tolist() == [3900]


def test_one_late_date_settles_the_order_in_a_log_too(read):
    text = "01/02/2024 00:00:00 a b\n" * 2_000 + "01/13/2024 00:00:00 a b\n"
    assert read(text).idle_s.tolist() == [11 * 86_400]


def test_a_slow_flush_is_no_period(read):
    lines = (
        "0.0 7 Q R 8 + 8",
        "900.0 7 D FN [jbd2]",
        "908.0 0 C FN 0 [0]",
        "999.0 9 Q N [smartctl]",
    )
    assert read("".join(f"8,0 0 1 {line}\n" for line in lines)).idle_s.tolist() == [900]


@pytest.mark.parametrize(
    ("text", "mend"),
    [
        (each_line("{:%F %T},{}", ("awake", "asleep"), "time,sda"), "--busy-states"),
        (each_line("{:%F %T},a,{}", ("spinning", "sleeping"), "t,disk,status"), "--busy-states"),
        (each_line("{:%b %d %T} nas smartd[7]: Device: /dev/sda, is in STANDBY mode"), "btrace"),
        (each_line("{:%F %T},{}", ("sda spindown", "backup"), "time,message"), "--events"),
        (each_line("{:%F %T};{}", ("An", "Aus"), "Zeit;Zustand"), "--busy-states"),
        ("".join(f"2025-03-14 08:{n:02}:00,{20 + n % 7}\n" for n in range(60)), "every 60 s"),
        (each_line("{:%F %T} sda:{}", ("active/idle", "standby")), "hdparm -C"),
        (
            each_line("{:%F %T},standby", head="time,sda") + "\n2025-03-20 08:00:00,spinning",
            "'spinning'",
        ),
        ("Sep 30 21:00:00 a\nSep 30 22:00:00 a\nOkt 01 00:00:04 a\n", "line 3: its month is not"),
    ],
    ids=lambda each: each.strip()[:30],
)
def test_what_might_be_misread_is_refused_with_its_mend(refusal, text, mend):
    assert mend in refusal(text)


@pytest.mark.parametrize("layout", ["Sun 2025-03-30 {} {} nas a: b\n", "Sun Mar 30 {} {} 2025 a\n"])
def test_a_zones_name_carries_a_period_across_the_change_of_clocks(read, layout):
    text = layout.format("01:00:00", "CET") + layout.format("04:00:00", "CEST")
    assert read(text).idle_s.tolist() == [7200]


def test_each_stop_has_the_timeout_that_hd_idle_ran_with(read):
    link = "/dev/disk/by-id/ata-A"
    lines = [
        line
        for hour, timeout_s in ((10, 300), (12, 1800))
        for line in (
            f"{hour}:00:00 a: defaultIdle=9, {{name=sda, givenName={link}, idle={timeout_s}}}",
            f"{hour}:40:00 a: {link} spindown",
            f'{hour}:45:00 web: - - [14/Mar/2025:{hour}:45:00 +0000] "GET /"',
            f"{hour}:50:00 a: {link} spinup",
        )
    ]
    assert read("".join(f"Mar 14 {line}\n" for line in lines)).idle_s.tolist() == [900, 2400]


def test_a_monitors_commands_in_biosnoop_are_no_work(read):
    rows = ("0 sda smbd", "60000 sda smartctl", "1800000 sda smbd")
    text = "TIME(ms) DISK COMM PID LAT(ms)\n" + "".join(f"{row} 7 1\n" for row in rows)
    assert read(text).idle_s.tolist() == [1800]


@pytest.mark.parametrize(
    ("head", "values"), [("time,sda", ("60", "21")), ("time,host,sda,sdb", ("a,9,0", "a,2,7"))]
)
def test_the_beat_tells_whether_unnamed_whole_numbers_are_readings(read, refusal, head, values):
    sampled = each_line("{:%F %T},{}", values, head, gaps_s=[10, 11, 9, 10] * 5 + [500])
    assert "has a row every 10 s; if column 'sda' is a reading" in refusal(sampled)
    assert len(read(sampled, events=True)) == 21
    assert len(read(sampled, busy_above=5 if "sdb" in head else 35, column="sda")) == 10
    work = read(each_line("{:%F %T},{}", values, head))
    assert work.idle_s.tolist() == GAPS_S
    assert any("if column 'sda' is a reading" in note for note in work.notes)
