import random

import pytest

NOON_S = 1_710_504_000  # 15 March 2024, UTC


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("2024-03-15 12:00:00", "2024-03-15 12:01:30.5000000"),
        ("2024-03-15T12:00:00Z", "2024-03-15T14:01:30.5+02:00"),
        ("2024/03/15 12:00", "2024/03/15 12:01:30.5 UTC"),
        ("15.03.2024 12:00:00", '"15.03.2024 12:01:30,5"'),
        ("3/15/24 12:00 PM", "3/15/24 12:01:30.5 PM"),
        ("15 Mar 2024 12:00:00", '"March 15, 2024 07:01:30.5 -0500"'),
        ("1710504000", "1710504090.5"),
        ("1710504000000", "1710504090500"),
        ("1710504000000000", "1710504090500000"),
        ("1710504000000000000", "1710504090500000000"),
    ],
)
@pytest.mark.parametrize("layout", ["{}\n{}\n", "id,seen,bytes\n1,{},10\n2,{},20\n"])
def test_timestamps_are_recognised_in_any_common_spelling(read, layout, first, second):
    trace = read(layout.format(first, second))
    assert (trace.start_s.tolist(), trace.idle_s.tolist()) == ([NOON_S], [90.5])
    assert trace.format == "timestamps"


def test_day_and_time_may_be_separate_columns(read):
    trace = read("Date;Time;Job\n2024-03-15;23:59:00;a\n2024-03-16;00:01:00;b\n")
    assert trace.idle_s.tolist() == [120]


def test_relative_times_take_their_unit_from_the_header(read):
    assert read("time_ms,op\n0,r\n400,r\n2900,w\n").idle_s.tolist() == [2.5]


def test_a_gap_of_exactly_the_minimum_is_a_period(read):
    text = "time\n1710504000.1\n1710504000.4\n1710504000.6\n"
    assert read(text, min_idle_s=0.2).idle_s.tolist() == [0.3, 0.2]


def test_dates_that_fit_both_orders_need_the_option(read, refusal):
    text = "time\n01/01/2024 00:00\n01/02/2024 00:00\n"
    assert refusal(text).startswith("trace, line 3: '01/02/2024 00:00' may start with the day")
    assert read(text, date_order="mdy").idle_s.tolist() == [86_400]
    assert read(text, date_order="dmy").idle_s.tolist() == [31 * 86_400]


def test_one_late_date_settles_the_order_for_the_whole_file(read):
    text = "time\n" + "01/02/2024 00:00\n" * 2000 + "01/13/2024 00:00\n"
    assert read(text).idle_s.tolist() == [11 * 86_400]


def test_two_time_columns_need_the_option(read, refusal):
    text = "sent,seen\n2024-03-15 12:00,2024-03-15 12:01\n2024-03-15 12:05,2024-03-15 12:08\n"
    assert refusal(text).endswith("give --column one of 1 ('sent'), 2 ('seen')")
    assert read(text, column="Seen").idle_s.tolist() == [420]


def test_a_device_column_keeps_disks_apart(read, refusal):
    text = "time,disk\n0,sda\n5,sdb\n9,sda\n"
    assert "line 3: the file holds several devices ('sda', 'sdb')" in refusal(text)
    assert read(text, device="/dev/sda").idle_s.tolist() == [9]
    assert "no device 'sdc'; give --device one of 'sda', 'sdb'" in refusal(text, device="sdc")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time\n1710504000\n0\n", "line 3: '0' is not a plausible time in Unix seconds"),
        ("time\n1710504000\n1710504000000\n", "line 3: '1710504000000' is not a plausible"),
        ("time\n2024-02-28 10:00\n2024-02-30 10:00\n", "line 3: '2024-02-30 10:00' is not a date"),
        ("time\n13/01/2024\n01/13/2024\n", "line 3: '01/13/2024' is not a date in dmy order"),
        ("seen,size\n?,1710504000\n2024-03-15 12:00,1710505000\n", "line 2: '?' is not a date"),
        ("time\n1\n1.5\n", "no gap between events reaches 1 s"),
    ],
)
def test_a_wrong_log_is_refused_with_its_line_and_cause(refusal, text, message):
    assert message in refusal(text)


def msr_row(start_ms, length_ms, disk=0):
    ticks = (NOON_S + 11_644_473_600) * 10**7 + start_ms * 10**4
    return f"{ticks},nas,{disk},Read,4096,512,{length_ms * 10**4}\n"


@pytest.mark.parametrize(
    "header", ["", "Timestamp,Hostname,DiskNumber,Type,Offset,Size,ResponseTime\n"]
)
def test_an_msr_period_starts_when_the_slowest_request_ends(read, header):
    trace = read(header + msr_row(0, 5000) + msr_row(2000, 10) + msr_row(8000, 10))
    assert (trace.start_s.tolist(), trace.idle_s.tolist()) == ([NOON_S + 5], [3])
    assert trace.format == "MSR Cambridge"


def test_msr_disks_are_named_by_host_and_number(read, refusal):
    text = msr_row(0, 0) + msr_row(2000, 0, disk=1) + msr_row(8000, 0)
    assert "('nas_0', 'nas_1'); pick one with --device" in refusal(text)
    assert read(text, device="nas_0").idle_s.tolist() == [8]


@pytest.mark.parametrize("seed", range(20))
def test_periods_are_the_uncovered_time_whatever_the_order_of_requests(read, seed):
    rng = random.Random(seed)
    spans_ms = [(100 * rng.randrange(2000), 100 * rng.randrange(30)) for _ in range(60)]
    expected_s = []
    for start_ms in sorted({start for start, _ in spans_ms})[1:]:
        gap_ms = start_ms - max(start + length for start, length in spans_ms if start < start_ms)
        if gap_ms >= 1000:
            expected_s.append(gap_ms / 1000)

    for order in (spans_ms, sorted(spans_ms), sorted(spans_ms, reverse=True)):
        assert read("".join(msr_row(*span) for span in order)).idle_s.tolist() == expected_s
