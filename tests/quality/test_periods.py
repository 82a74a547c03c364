from contextlib import suppress
from datetime import UTC, datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gopwatch.quality.errors import UsageError
from gopwatch.quality.periods import parse_period, parse_range

NOW = datetime(2027, 1, 5, 23, 30, tzinfo=UTC)  # in Berlin, Wednesday 6 January


def shown(period):
    return f"{period.start:%Y-%m-%d %H:%M} {period.end:%Y-%m-%d %H:%M}"


@pytest.mark.parametrize(
    ("spellings", "expected"),
    [
        (
            ["2026-11", "2026/11", "11/2026", " November 2026", "nov-2026", "2026–11"],
            "2026-10-31 23:00 2026-11-30 23:00",
        ),
        (["last-month", "Last month", "previous_month"], "2026-11-30 23:00 2026-12-31 23:00"),
        (
            ["yesterday", "2027-1-5", "20270105", "5 Jan 2027", "Jan 5th, 2027"],
            "2027-01-04 23:00 2027-01-05 23:00",
        ),
        (["25/11/2026", "11/25/2026", "25.11.2026"], "2026-11-24 23:00 2026-11-25 23:00"),
        (["last-week", "2026-W53", "2026w53"], "2026-12-27 23:00 2027-01-03 23:00"),
        (["2026-Q4", "last-quarter"], "2026-09-30 22:00 2026-12-31 23:00"),
        (["2026", "last year"], "2025-12-31 23:00 2026-12-31 23:00"),
        (
            ["7d", "1w", "168h", "last 7 days", "last-7-days", "now-7d", "6d 24h", "7D"],
            "2026-12-29 23:30 2027-01-05 23:30",
        ),
        (["2026-11-01..2026-11-30"], "2026-10-31 23:00 2026-11-30 23:00"),
        (["2026-03-29"], "2026-03-28 23:00 2026-03-29 22:00"),
        (["2026-10-25"], "2026-10-24 22:00 2026-10-25 23:00"),
    ],
)
def test_periods(spellings, expected):
    assert {shown(parse_period(text, NOW, "Europe/Berlin")) for text in spellings} == {expected}


@pytest.mark.parametrize(
    "text",
    [
        "2026-11-03 9:30",
        "2026-11-03T08:30:00Z",
        "2026-11-03t08:30:00.000z",
        "2026-11-03 08:30 UTC",
        "2026-11-03T10:30+02:00",
        "2026-11-03T10:30:00 02:00",
        "2026-11-03 03:30:00-0500",
        "1793694600",
        "1793694600000",
    ],
)
def test_instants(text):
    assert parse_range(text, "2027", NOW, "Europe/Berlin").start == datetime(2026, 11, 3, 8, 30, tzinfo=UTC)


@pytest.mark.parametrize(
    ("start", "end", "expected"),
    [
        (None, None, "2027-01-04 23:30 2027-01-05 23:30"),
        ("2026-11", None, "2026-11-01 00:00 2026-12-01 00:00"),
        ("2026-11-03", None, "2026-11-03 00:00 2027-01-05 23:30"),
        ("2026-11-03", "2026-11-03", "2026-11-03 00:00 2026-11-04 00:00"),
        ("2026-11", "2026-11-03T12:00", "2026-11-01 00:00 2026-11-03 12:00"),
        ("2d", "1d", "2027-01-03 23:30 2027-01-04 23:30"),
        (None, "2026-11-03T12:00", "2026-11-02 12:00 2026-11-03 12:00"),
    ],
)
def test_ranges(start, end, expected):
    assert shown(parse_range(start, end, NOW)) == expected


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("03/11/2026", "ambiguous"),
        ("03.11.2026 10:00", "ambiguous"),
        ("26-11-25", "ambiguous"),
        ("november", "ambiguous"),
        ("3M", "ambiguous"),
        ("2026-10-25 02:30", "comes twice"),
        ("2026-03-29 02:30", "clocks skip it"),
        ("2026-02-30", "no such date"),
        ("2026-13", "no such date"),
        ("2025-W53", "no such date"),
        ("99999999999d", "no such date"),
        ("1066", "outside the years"),
        ("soon", "not a date"),
        ("7", "not a date"),
        ("1" * 10_000, "at most 100"),
        ("2026-12..2026-10", "ends before it begins"),
        ("2026-11-03T10:00", "a moment"),
    ],
)
def test_refusals(text, words):
    with pytest.raises(UsageError, match=words):
        parse_period(text, NOW, "Europe/Berlin")


def test_an_unknown_zone_is_refused():
    with pytest.raises(UsageError, match="unknown time zone"):
        parse_range(None, None, NOW, "Europe")


PIECES = st.sampled_from(
    [
        "2026",
        "9999",
        "0001",
        "0",
        "12",
        "31",
        "-",
        "/",
        ".",
        " ",
        ":",
        "T",
        "W",
        "Q",
        "d",
        "last",
        "may",
        "٣",
        "²",
    ]
)


@given(st.text(max_size=12) | st.lists(PIECES, max_size=9).map("".join))
def test_any_text_gives_a_range_or_a_plain_refusal(text):
    with suppress(UsageError):
        period = parse_range(text, None, NOW, "Pacific/Apia")
        assert period.start < period.end
