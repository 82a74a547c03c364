import tracemalloc

import pytest

from gopwatch.dashboards.throttle import Throttle


class Clock:
    now = 0.0

    def __call__(self):
        return self.now


def test_a_guesser_gets_twenty_tries_and_then_four_a_second(caplog):
    throttle, guesses = Throttle(clock := Clock()), 0
    while clock.now < 100:
        clock.now += throttle.wait_s("192.0.2.1", wrong=True)
        guesses += 1
    assert guesses == pytest.approx(20 + 4 * 100, abs=3)
    assert [each.args for each in caplog.records] == [("192.0.2.1",)] * 2  # once a minute


def test_a_flood_delays_its_own_network_by_three_seconds_at_most_and_is_soon_forgotten():
    throttle = Throttle(clock := Clock())
    for number in range(1000):
        throttle.wait_s(f"2001:db8::{number:x}", wrong=True)
    assert throttle.wait_s("2001:db8::abcd", wrong=False) == 3
    assert throttle.wait_s("2001:db8:1::1", wrong=False) == throttle.wait_s("192.0.2.1", wrong=False) == 0
    clock.now = 3
    assert throttle.wait_s("2001:db8::abcd", wrong=False) == 0


def test_a_scraper_with_an_old_token_slows_nobody_behind_the_same_proxy():
    throttle = Throttle(clock := Clock())
    for clock.now in range(1000):
        assert throttle.wait_s("127.0.0.1", wrong=True) == throttle.wait_s("127.0.0.1", wrong=False) == 0


def test_memory_is_bounded_whatever_the_number_of_addresses():
    throttle = Throttle(Clock())
    tracemalloc.start()
    try:
        for number in range(30_000):
            throttle.wait_s(f"10.0.{number // 256}.{number % 256}", wrong=True)
        assert tracemalloc.get_traced_memory()[0] < 1_000_000
    finally:
        tracemalloc.stop()
