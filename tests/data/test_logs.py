import csv
import datetime
import io

import numpy as np
import openpyxl
import pandas as pd
import pytest

import phqueue as pq

HOUR = 3600
LOG = """date\ttime\twait\toutcome\tseconds
990201\t0:00:10\t5\tAGENT\t54
990131\t23:59:00\t153\tHANG\t0
990131\t23:59:40\t0\tAGENT\tNA
990201\t9:00:10\t7\tPHANTOM\t0
990131\t22:59:00\t17\tAGENT\t108
990201\t10:00:10\t1\tAGENT
"""


@pytest.fixture
def read(tmp_path):
    def values(content, **options):
        (tmp_path / "t.csv").write_text(content)
        return pq.trace(tmp_path / "t.csv", **options).values.tolist()

    return values


@pytest.mark.parametrize(
    "layout",
    [
        "%Y-%m-%d %I:%M:%S %p", "%d %b %Y %H:%M:%S", "%d %B %Y %I:%M:%S %p", "%d-%b-%y %H:%M:%S",
        "%d/%m/%Y %H:%M:%S", "%b %d, %Y %I:%M:%S %p", "%d/%b/%Y:%H:%M:%S +0100", "%a, %d %b %Y %H:%M:%S GMT",
        "%Y/%m/%d %H:%M:%S", "%m/%d/%Y %I:%M:%S %p", "%d.%m.%y %H:%M:%S", "%Y-%m-%dT%H:%M:%S-05",
    ],
)  # fmt: skip
@pytest.mark.parametrize("case", [str.lower, str.upper, str])
def test_any_layout_gives_the_gaps_whatever_the_first_row(read, layout, case):
    rng = np.random.default_rng(1)
    for hour in (0, 1, 12, 13):
        gaps = rng.integers(1, 40 * HOUR, 40).tolist()
        stamps = datetime.datetime(2024, 5, 11, hour, 5) + np.cumsum([0, *gaps]) * datetime.timedelta(seconds=1)
        texts = [stamp.strftime(layout) for stamp in stamps]
        texts = texts if "T" in layout else map(case, texts)
        assert read("when\n" + "".join(f'"{text}"\n' for text in texts), timestamps=True) == gaps


@pytest.mark.parametrize(
    ("lines", "hours"),
    [
        (["2024-01-11 12:05:00 pm", "2024-01-12 02:05:00 pm", "2024-01-13 12:05:00 am"], [26, 10]),
        (["31 May 2024", "01 Jun 2024", "03 Jun 2024"], [24, 48]),
        (["15-Jan-24", "16-Jan-24", "18-Jan-24"], [24, 48]),
        (["15-JAN-2024", "16-JAN-2024", "16-JAN-2024 06:00"], [24, 6]),
        (["12:05:00 AM", "01:05:00 PM", "11:05:00 p.m."], [13, 10]),
    ],
)
def test_dates_as_people_write_them(read, lines, hours):
    assert read("\n".join(lines), timestamps=True) == [HOUR * gap for gap in hours]


def test_an_order_of_day_and_month_can_be_given(read):
    content = "01/02/2024\n02/02/2024\n03/02/2024"
    assert read(content, timestamps=True, date_order="dmy") == [24 * HOUR] * 2
    assert read(content, timestamps=True, date_order="mdy") == [31 * 24 * HOUR, 29 * 24 * HOUR]


def test_serial_dates_are_named(tmp_path):
    (tmp_path / "t.csv").write_text("45302.25\n45302.5\n45303\n")
    law = pq.trace(tmp_path / "t.csv", timestamps=True, scale=86400)
    assert law.values.tolist() == [6 * HOUR, 12 * HOUR] and "in days" in law.warnings[0]


@pytest.mark.parametrize("quoting", [csv.QUOTE_ALL, csv.QUOTE_NONNUMERIC, csv.QUOTE_MINIMAL])
@pytest.mark.parametrize("delimiter", ",;\t")
@pytest.mark.parametrize("other", ["Ann", 'say "hi", Bob', "2026-03-02 08:00:13", "two\nlines", "Ann Lee"])
def test_whatever_a_csv_writer_writes_is_read(read, quoting, delimiter, other):
    for header in ([["who", "seconds"]], []):
        text = io.StringIO()
        csv.writer(text, quoting=quoting, delimiter=delimiter).writerows(header + [[other, x] for x in (12.5, 44, 54)])
        assert read(text.getvalue()) == [12.5, 44, 54]


@pytest.mark.parametrize(
    "content", ['"","seconds"\n"1",44\n"2",54\n', ",seconds\n0,44\n1,54\n", '"seconds"\n"1" 44\n"2" 54\n']
)
def test_row_numbers_of_r_and_pandas_are_not_data(read, content):
    assert read(content) == read(content, column="seconds") == [44, 54]


def test_a_raw_log_needs_no_preparation(read, tmp_path):
    assert read(LOG, column="time", date_column="date", timestamps=True, sort=True) == [HOUR, 40, 30, 9 * HOUR, HOUR]
    assert read(LOG, timestamps=True, sort=True, where="outcome = HANG, AGENT") == [HOUR, 40, 30, 10 * HOUR]
    assert read(LOG, column="wait", where=["outcome != HANG", "wait >= 5"]) == [5, 7, 17]
    assert read(LOG, column="wait", where={"outcome": ["HANG", "PHANTOM"]}) == [153, 7]
    law = pq.trace(tmp_path / "t.csv", "seconds", where="outcome=AGENT", skip_blank=True)
    assert law.values.tolist() == [54, 108] and law.warnings == ["blank values, which were skipped: 2 of 4"]
    queue = pq.Queue(arrivals=pq.exponential(0.01), service=law)
    assert pq.Queue.from_dict(queue.to_dict()) == queue


def test_lists_take_the_same_options():
    assert pq.trace([5, 1, np.nan, 2], timestamps=True, sort=True, skip_blank=True).values.tolist() == [1, 3]
    stamps = pd.to_datetime(["2024-01-01 00:02", None, "2024-01-01 00:00", "2024-01-01 00:03"])
    for given in (stamps, pd.Series(stamps), stamps.to_numpy()):
        assert pq.trace(given, timestamps=True, sort=True, skip_blank=True).values.tolist() == [120, 60]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (LOG, {"column": "wait", "where": "outcome = agent"}, "did you mean 'AGENT'|choose from AGENT"),
        (LOG, {"column": "wait", "where": "outcom = AGENT"}, "did you mean 'outcome'"),
        (LOG, {"column": "wait", "where": "AGENT"}, "a condition such as"),
        (LOG, {"column": "wait", "where": "seconds > 0"}, "'NA' cannot be compared"),
        (LOG, {"column": "wait", "where": "wait > 500"}, "no row has"),
        (LOG, {"column": "seconds"}, "skip_blank"),
        (LOG, {"timestamps": True}, "line 3: .*set sort"),
        (LOG, {"column": "wait", "sort": True}, "sort is for timestamps"),
        ("02/01/2024\n01/02/2024\n03/02/2024", {"timestamps": True, "sort": True}, "date_order"),
        ("2024-01-01 1:00 pm\n2024-01-01 2:00\n2024-01-01 3:00 pm", {"timestamps": True}, "line 2.*all alike"),
        ("2024-01-01 10:00\n2024-02-30 10:00\n2024-03-01 10:00", {"timestamps": True}, "line 2"),
    ],
)
def test_a_request_that_cannot_be_met_names_the_cause(read, content, options, message):
    with pytest.raises(pq.InputError, match=message):
        read(content, **options)


def test_a_formula_without_a_value_is_named(tmp_path):
    book = openpyxl.Workbook()
    for row in [["seconds"], [4], ["=A2*2"], [5]]:
        book.active.append(row)
    book.save(tmp_path / "t.xlsx")
    with pytest.raises(pq.InputError, match="line 3 has a formula with no stored value"):
        pq.trace(tmp_path / "t.xlsx")


def test_a_workbook_may_hold_dates_and_times_apart(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["day", "at"])
    for day, hour in ((1, 23), (2, 1), (2, 4)):
        book.active.append([datetime.date(2024, 1, day), datetime.time(hour)])
    book.save(tmp_path / "t.xlsx")
    assert pq.trace(tmp_path / "t.xlsx", timestamps=True).values.tolist() == [2 * HOUR, 3 * HOUR]


def test_a_value_spelt_in_two_ways_draws_a_warning(tmp_path):
    (tmp_path / "t.csv").write_text("outcome,seconds\nAGENT,1\nagent.,2\nAGENT,3\n")
    assert "'agent.' count as different" in pq.trace(tmp_path / "t.csv", where="outcome=AGENT").warnings[0]


def test_serial_days_join_times_in_any_column(read):
    content = "time,seconds,date\n23:00:00,1,45302\n01:00:00,2,45303\n22:00:00,3,45302"
    assert read(content, timestamps=True, sort=True) == [HOUR, 2 * HOUR]
