"""Dates as people write them."""

from datetime import datetime

import pytest

from fem_rd.data.dates import parse_date, read_dates
from fem_rd.errors import ScenarioError

MARCH_4 = [
    *("2021-03-04", "2021/03/04", "2021.03.04", "04.03.2021", "4.3.2021", "4. 3. 2021", "4 Mar 2021", "4 MARCH 2021"),
    *("Mar 4, 2021", "March 4th, 2021", "Mar. 4 2021", "04-Mar-2021", "04MAR2021", "Thu, 4 Mar 2021", "2021-Mar-04"),
    *("2021–03–04", "4\u00a0Mar\u00a02021", "2021-03-04T00:00:00.000000000", "2021-03-03 24:00", "2021-03-04 12:00 AM"),
]


@pytest.mark.parametrize("text", MARCH_4)
def test_each_spelling_is_the_same_day(text):
    assert parse_date(text) == datetime(2021, 3, 4)
    assert read_dates([text]) == ([datetime(2021, 3, 4)], False)


@pytest.mark.parametrize(
    "text",
    [
        *("2021-03-04 15:30", "2021-03-04T15:30:00Z", "04.03.2021 15:30:00", "Mar 4, 2021, 3:30 PM", "20210304T1530"),
        *("2021-03-04 16:30+01:00", "2021-03-04 10:00:00 -0530", "2021-03-05T00:30+09", "4 Mar 2021 15:30 UTC"),
    ],
)
def test_a_time_of_day_is_kept_and_a_zone_is_converted_to_utc(text):
    assert read_dates([text])[0] == [datetime(2021, 3, 4, 15, 30)]


@pytest.mark.parametrize("text", ["1/3", "100-20-5", "10/2/5", "2021", "20210304", "1e3", "T - 1", "mar", "100/20/50"])
@pytest.mark.parametrize("is_expected", [False, True])
def test_numbers_and_formulas_are_no_dates(text, is_expected):
    assert parse_date(text, is_expected=is_expected) is None


@pytest.mark.parametrize(
    ("text", "date"), [("2000/10/2", (2000, 10, 2)), ("2000-10", (2000, 10, 1)), ("1000-10-20", (1000, 10, 20))]
)
def test_what_is_both_is_a_date_only_where_one_is_expected(text, date):
    assert parse_date(text) is None
    assert parse_date(text, is_expected=True) == datetime(*date)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("03/04/2021", "day or the month first"),
        ("2021-02-30", "no date"),
        ("2021-13-01", "no date"),
        ("2021-03-04 25:00", "no date"),
        ("2021-03-04 12:00 CET", "no date"),
        ("03.25.2021", "no date"),
        ("04.03.21", "four digits"),
        ("04/03/21", "four digits"),
        ("4 Mar 21", "four digits"),
    ],
)
def test_an_ambiguous_or_impossible_date_is_refused(text, message):
    with pytest.raises(ScenarioError, match=message):
        parse_date(text, is_expected=True)


def test_the_column_or_the_user_settles_the_order():
    march, april = datetime(2021, 3, 4), datetime(2021, 4, 3)
    assert read_dates(["03/04/2021", "13/04/2021"])[0][0] == april
    assert read_dates(["03/04/2021", "04/13/2021"])[0][0] == march
    assert read_dates(["03-04-2021"], others=["04-13-2021"])[0] == [march]
    assert read_dates(["03/04/2021"], "day-first")[0] == [april]
    assert read_dates(["03.04.2021"], "month-first")[0] == [march]
    assert parse_date("13/04/2021") == parse_date("04/13/2021") == datetime(2021, 4, 13)


@pytest.mark.parametrize(
    ("texts", "message", "index"),
    [
        (["01/01/2021", "01/02/2021", "01/03/2021"], "dates: day-first", 1),
        (["13/01/2021", "01/02/2021", "01/13/2021"], "has the day first", 2),
        (["2021-11-01", "2021-12-01", "13/01/2021"], "may have swapped", 2),
        (["2021-01-01 00:00Z", "2021-01-02 00:00"], "time zone", 1),
        (["2021-01-01", "44259"], "not a date", 1),
    ],
)
def test_a_column_that_settles_nothing_is_refused_at_its_cell(texts, message, index):
    with pytest.raises(ScenarioError, match=message) as caught:
        read_dates(texts)
    assert caught.value.index == index
