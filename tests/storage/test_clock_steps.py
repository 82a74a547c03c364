"""What a clock that is wrong for a while does to the history: nothing beyond that while."""

import threading
from contextlib import contextmanager

import pytest

from gopwatch.storage.maintenance import Retention
from gopwatch.storage.results import ResumePoint
from gopwatch.storage.runs import Run
from gopwatch.storage.upkeep import Upkeep
from gopwatch.storage.writer import Writer
from support.history import DAY, HOUR, Clock, at, count, gop, select, state, timeline
from support.postgres import store

YEAR = 365 * DAY
PAST = [("up", 0, HOUR), ("down", HOUR, HOUR + 60), ("up", HOUR + 60, DAY)]


class Watching:
    def __init__(self, writer, clock):
        self._writer, self._clock = writer, clock

    def enter(self, name, since=None):
        self._writer.add(state(self._clock.seconds if since is None else since, name))
        return self.step_to(self._clock.seconds)

    def step_to(self, seconds):
        self._clock.seconds = seconds
        assert self._writer.flush()
        return self

    def wait(self, seconds):
        for _ in range(seconds // 20):
            self.step_to(self._clock.seconds + 20)
        return self


@contextmanager
def watching(database, start):
    clock = Clock(start)
    with Writer(database, clock=clock) as writer:
        yield Watching(writer, clock)


def store_the_past(database):
    store(database, [state(start, name) for name, start, _ in PAST], until=at(DAY))


def test_time_that_the_machine_slept_is_unknown_and_a_small_step_back_takes_nothing_away(database):
    with watching(database, 0) as run:
        run.enter("up").wait(20).step_to(HOUR).wait(20).step_to(HOUR - 300)
    assert timeline(database, HOUR + 20) == [("up", 0, 20), ("unknown", 20, HOUR), ("up", HOUR, HOUR + 20)]


@pytest.mark.parametrize("wrong", [-YEAR, -40, HOUR + 10], ids=lambda seconds: f"at {seconds} s")
def test_a_start_with_the_clock_far_behind_leaves_the_history_whole(any_database, wrong):
    store_the_past(any_database)
    with watching(any_database, wrong) as run:
        run.enter("connecting").wait(20).enter("stalled").wait(120).enter("up").step_to(DAY + 100).wait(20)
    assert timeline(any_database, DAY + 120) == [
        *PAST,
        ("unknown", DAY, DAY + 100),
        ("up", DAY + 100, DAY + 120),
    ]


def test_a_clock_that_stays_behind_has_its_states_stored_from_the_end_of_the_history(database):
    store(database, [state(0, "up"), state(300, "down"), state(600, "up")], until=at(700))
    with watching(database, -20) as run:
        run.enter("stalled").wait(800)
    assert timeline(database, 780) == [
        ("up", 0, 300),
        ("down", 300, 600),
        ("up", 600, 700),
        ("stalled", 700, 780),
    ]


@pytest.mark.parametrize("leap", [300, 700, YEAR])
def test_after_a_leap_ahead_is_corrected_outages_are_stored_at_their_time(database, leap):
    with watching(database, 0) as run:
        run.enter("up").wait(20).step_to(leap).wait(20).step_to(40).wait(20).enter("down").wait(800)
    assert timeline(database, 280) == [("up", 0, 20), ("unknown", 20, 40), ("up", 40, 60), ("down", 60, 280)]
    assert timeline(database, 860)[-1][::2] == ("down", 860)
    total = "SELECT extract(epoch FROM sum(ended - started)) FROM state_intervals"
    assert select(database, total)[0][0] <= 840 + 20 * (leap > 860), "no time counts twice"


@pytest.mark.parametrize("leap", [-YEAR, -HOUR, HOUR, YEAR])
def test_a_gap_that_a_probe_sees_across_a_leap_covers_no_history(database, leap):
    store_the_past(database)
    with watching(database, DAY) as run:
        run.enter("up").wait(20)
        for before, after in ((DAY + 20, DAY + 20 + leap), (DAY + 40 + leap, DAY + 40)):
            run.step_to(after)
            if after > before:
                run.enter("unknown", since=before).enter("up")
            run.wait(20)
    expected = [("up", HOUR + 60, DAY + 20), ("unknown", DAY + 20, DAY + 40), ("up", DAY + 40, DAY + 60)]
    assert timeline(database, DAY + 60) == [*PAST[:2], *expected]


def test_the_late_spool_of_a_former_leader_does_not_overwrite_its_successor(database):
    store_the_past(database)
    store(database, [state(10, "down"), state(2 * HOUR, "stalled")], until=at(3 * HOUR))
    assert timeline(database, DAY) == PAST


def test_states_are_repeated_each_minute_but_not_while_the_database_is_away():
    run = Run(at(0))
    run.note(state(0, "up"))
    repeats = [
        (second, run.advance(at(second), storing=not 70 < second < 200)) for second in range(10, 270, 10)
    ]
    assert [second for second, states in repeats if states] == [60, 200, 260]


def test_a_channel_resumes_behind_its_last_record_and_not_one_from_the_future(database):
    store(database, [gop(0, position="1"), gop(YEAR, position="2"), gop(4, position="3")])
    with Writer(database, clock=Clock(10)) as writer:
        writer.add(gop(YEAR + 2, position="2"))
        assert writer.resume_points(["news"]) == {("news", "main"): ResumePoint("3", at(6))}


@pytest.mark.parametrize("start", [10, YEAR], ids=["while running", "while stopped"])
def test_expiry_follows_a_leap_ahead_only_after_a_day(database, start):
    with Writer(database, clock=Clock(5)) as earlier:
        earlier.add(gop(0))
    clock, elapsed, kept = Clock(start), 0, []
    upkeep = Upkeep(database, Retention(), clock, lambda: elapsed)
    for elapsed in range(600, DAY + 1, 600):
        clock.seconds = YEAR + elapsed
        upkeep.round(threading.Event(), may_expire=True)
        kept.append(count(database))
    assert kept == [1] * 143 + [0]
