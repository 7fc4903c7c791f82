import numpy as np
import pytest

CLEAN = "start_s,idle_s\n1700000000.5,12.25\n1700000100,1500\n"


def test_all_three_columns_are_read_and_others_ignored(read):
    trace = read("remark,predicted_s,idle_s,start_s\na,,4.5,10\nb,7,0,20\n")
    assert trace.idle_s.tolist() == [4.5, 0]
    assert trace.start_s.tolist() == [10, 20]
    np.testing.assert_array_equal(trace.predicted_s, [np.nan, 7])
    assert (trace.format, trace.notes) == ("periods", ())


def test_one_length_a_line_has_no_starts_or_predictions(read):
    trace = read("0.250\n3.125\n1e3")
    assert trace.idle_s.tolist() == [0.25, 3.125, 1000]
    assert (trace.start_s, trace.predicted_s, trace.notes) == (None, None, ())


@pytest.mark.parametrize(
    "saved",
    [
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", "\n\n , \n"),
        CLEAN.replace("\n", ",\n"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", "  "),
        CLEAN.replace(",", " , "),
        CLEAN.replace(",", ";"),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace("start_s,idle_s", " Start (s), IDLE S "),
        CLEAN.replace("idle_s\n", "idle_s\ns,s\n"),
        f"2024 report, NAS\nTimestamp,2024-03-01\n,\n{CLEAN}",
        f"sep=,\n{CLEAN}Total,1512.25\n",
        f"```csv\n{CLEAN}```\n",
        f"# {CLEAN}",
        '"start_s","idle_s"\n"1,700,000,000.5","12.25 s"\n"1,700,000,100","1,500"\n',
        "start_s;idle_s\n1.700.000.000,5;12,25\n1.700.000.100;1.500\n",
        "start_s,idle_ms\n1700000000.5,12250\n1700000100,1500000\n",
        "start_s,idle_s\ns,ms\n1700000000.5,12250\n1700000100,25 min\n",
        "start_s,idle_s\n1700000100,1500\nstart_s,idle_s\n1700000000.5,12.25\n",
    ],
)
def test_a_table_as_people_save_it_reads_like_the_clean_one(read, saved):
    trace = read(saved)
    assert trace.idle_s.tolist() == [12.25, 1500]
    assert trace.start_s.tolist() == [1700000000.5, 1700000100]


@pytest.mark.parametrize("above", ["", "idle_s\n", "Quiet times\n"])
def test_one_column_may_have_decimal_commas(read, above):
    assert read(f"{above}1,5\n20\n3,125\n").idle_s.tolist() == [1.5, 20, 3.125]


def test_a_comma_before_three_digits_needs_the_decimal_option(read, refusal):
    text = "idle_s\n7\n1,250\n"
    assert refusal(text).startswith("trace, line 3: the comma in '1,250'")
    assert read(text, decimal="comma").idle_s.tolist() == [7, 1.25]
    assert read(text, decimal="point").idle_s.tolist() == [7, 1250]


def test_a_comma_far_below_whole_numbers_is_not_guessed(refusal):
    message = refusal("idle_s\n" + "7\n" * 2000 + "1,250\n")
    assert "line 2002" in message
    assert "--decimal" in message


def test_whatever_is_left_out_or_moved_is_noted(read):
    trace = read("My disk\nstart_s,idle_s\n50,9\n# rebooted\n10,8\n70,1\nTotal,18\n", min_idle_s=2)
    assert trace.idle_s.tolist() == [8, 9]
    assert trace.notes == (
        "skipped periods under 2 s (--min-idle): 1",
        "sorted periods that were out of order: 1",
        "skipped lines of titles or units: 1, from line 1",
        "skipped comments: 1, from line 4",
        "skipped rows of totals: 1, from line 7",
    )


@pytest.mark.parametrize(("text", "column"), [("n,Gap\n1,5\n2,6\n", "gap"), ("1,5\n2,6\n", "2")])
def test_the_length_column_is_chosen_by_name_or_number(read, text, column):
    assert read(text, column=column).idle_s.tolist() == [5, 6]


def test_an_unknown_column_suggests_the_nearest(refusal):
    assert refusal("n,length\n1,5\n", column="lenght").endswith("did you mean 'length'?")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1\n\n-2\n", "line 3: the length '-2' is negative"),
        ("NaN\n2\n", "line 1: 'NaN' is not a finite number"),
        ("n/a\n2\n", "line 1: 'n/a' is not a finite number"),
        ("1\n#DIV/0!\n", "line 2: '#DIV/0!' is not a finite number"),
        ("idle_s\nsoon\n2\n", "line 2: 'soon' is not a finite number"),
        ("idle_s\n1e300\n", "line 2: the length '1e300' is over"),
        ("idle_s,predicted_s\n1,-1\n", "line 2: the length '-1' is negative"),
        ("start_s,idle_s\n1,2\n3\n", "line 3: a number is missing"),
        ("start_s,idle_s\n1,2,5\n", "line 2: has 3 cells where the table has 2"),
        ('idle_s,remark\n1,a\n2,"b\n3,c\n', "line 3: a quotation mark"),
        ("start_s,idel_s\n1,2\n9,3\n", "no column is named idle_s; give --column"),
        ("idle_s,idle_s\n1,2\n", "several columns could be meant; give --column"),
        ("1700000000,30\n1700000100,5\n", "give --column one of 1, 2"),
        ("idle_s\n", "line 1: no rows follow the header"),
        ("Dear reader,\nhello\n", "line 1: 'Dear reader,' starts no known format"),
        (" \n", "trace: is empty"),
    ],
)
def test_a_wrong_list_is_refused_with_its_line_and_cause(refusal, text, message):
    assert message in refusal(text)
