import gzip
import io
import lzma
import random
from contextlib import suppress

import numpy as np
import pytest

from governor.core.errors import InputError
from governor.traces import lines, periods
from governor.traces.options import ReadOptions
from governor.traces.recognise import read_trace

FRENCH = "Durées\r\nidle_s;remarque\r\n1\u00a0500,5;été\r\n2;\r\n"


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings_and_gzip_are_recognised(read, encoding, pack):
    assert read(pack(FRENCH.encode(encoding))).idle_s.tolist() == [1500.5, 2]


def test_the_encoding_option_makes_a_name_legible(read):
    data = "n,пауза\n1,5\n".encode("cp1251")
    assert read(data, encoding="cp1251", column="пауза").idle_s.tolist() == [5]


def test_standard_input_may_be_several_gzip_files_in_a_row(monkeypatch):
    data = gzip.compress(b"idle_s\n1\n") + gzip.compress(b"idle_s\n2\n")
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(data)))
    assert read_trace("-").idle_s.tolist() == [1, 2]


def test_lines_survive_the_edges_of_blocks(read):
    lengths_s = np.random.default_rng(0).exponential(30, 40_000).tolist()
    data = "\r\n".join(map(repr, lengths_s)).encode("utf-16")
    assert read(gzip.compress(data, 1)).idle_s.tolist() == lengths_s


@pytest.mark.parametrize(("name", "cause"), [("absent", "No such file"), (".", "Is a directory")])
def test_a_path_that_cannot_be_read_is_bad_input(tmp_path, name, cause):
    with pytest.raises(InputError, match=f"cannot be read: {cause}"):
        read_trace(tmp_path / name)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        pytest.param(gzip.compress(b"1\n2\n")[:-6], "gzip data is cut short", id="truncated"),
        pytest.param(lzma.compress(b"1\n"), "pipe it through xzcat", id="xz"),
        pytest.param(b"1\n2\n\x07\0\0\x01", "line 3: holds binary data", id="binary"),
        pytest.param(b"1\n" + b"9" * 10**6, "line 2: is over 100,000 characters", id="endless"),
    ],
)
def test_what_is_not_a_text_trace_is_refused(refusal, data, message):
    assert message in refusal(data)


def test_a_gzip_bomb_is_refused_before_it_is_parsed(refusal):
    assert "over 128 times its size" in refusal(gzip.compress(b"1\n" * 500_000) * 40)


@pytest.mark.parametrize("text", ["1\n2\n3\n4\n", "time\n0\n10\n20\n30\n40\n"])
def test_periods_are_limited(refusal, monkeypatch, text):
    monkeypatch.setattr(periods, "MAX_PERIODS", 3)
    assert "over 3 periods, the limit" in refusal(text)


def test_blank_lines_count_towards_the_limit(refusal, monkeypatch):
    monkeypatch.setattr(lines, "MAX_LINES", 10)
    assert "over 10 lines, the limit" in refusal("1" + "\n" * 20)


@pytest.mark.parametrize(
    ("option", "flag"),
    [
        ({"min_idle_s": float("nan")}, "--min-idle"),
        ({"hd_idle_timeout_s": -1}, "--hd-idle-timeout"),
        ({"date_order": "ymd"}, "--date-order"),
        ({"decimal": ","}, "--decimal"),
        ({"encoding": "hex"}, "--encoding"),
    ],
)
def test_a_wrong_option_is_refused_by_its_flag(option, flag):
    with pytest.raises(InputError, match=f"^{flag} "):
        ReadOptions(**option)


@pytest.mark.parametrize(
    "sample",
    [
        "start_s,idle_s,predicted_s\n1,2.5,\n9,3,4\n",
        "1,5\n2,25\n",
        "Date;Time;disk\n01/02/2024;10:00:00;a\n13/02/2024;10:00:09;a\n",
        "133549776000000000,a,0,Read,1,2,30\n133549776900000000,a,0,Read,1,2,30\n",
        "8,0 0 1 0.5 7 D R 8 + 8\n8,0 0 1 1.5 7 C R 8 + 8\n8,0 0 1 9.5 7 Q R 8 + 8\n",
        "a [0] 1.5: cpu_idle: state=1 cpu_id=0\na [0] 2.5: cpu_idle: state=-1 cpu_id=0\n",
        'a - - [15/Mar/2024:12:00:00 +0000] "GET"\na - - [15/Mar/2024:12:00:09 +0000] "GET"\n',
        "date: 2024-03-15, time: 12:00:00, disk: sda, running: 700, stopped: 50\n",
    ],
)
def test_a_damaged_file_gives_a_sound_trace_or_a_message(read, sample):
    rng = random.Random(sample)
    debris = [*',;\t\n "#-.e:/²é', "", "9" * 400, "nan", "idle_s", "\ns,s\n"]
    for _ in range(150):
        pieces = list(sample)
        for _ in range(rng.randint(1, 4)):
            pieces[rng.randrange(len(pieces))] = rng.choice(debris)
        with suppress(InputError):
            trace = read("".join(pieces))
            assert len(trace) > 0
            assert (np.isfinite(trace.idle_s) & (trace.idle_s >= 0)).all()
            assert trace.start_s is None or (np.diff(trace.start_s) >= 0).all()
