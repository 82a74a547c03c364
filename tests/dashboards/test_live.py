from datetime import UTC, datetime, timedelta

from hypothesis import given
from hypothesis import strategies as st

from gopwatch.dashboards.api.channels import ChannelStatus
from gopwatch.dashboards.live import MAX_RENDITIONS, LiveBoard
from gopwatch.dashboards.trend import Trend
from gopwatch.quality.status import ChannelRemoved, RenditionInfo, StateChange
from support.net import wait_for
from support.postgres import store
from support.site import ago, channel, gop

NOON = datetime(2026, 3, 1, 12, tzinfo=UTC)


def at(seconds):
    return NOON + timedelta(seconds=seconds)


def board_of(*reports):
    board = LiveBoard()
    for report in reports:
        board.publish(report)
    return board


def test_trend_keeps_the_lowest_score_of_a_step_and_leaves_gaps_empty():
    trend = Trend()
    for start, length, mos in [(0, 2, 4.0), (2, 2, 2.5), (4, 2, 4.5), (20, 10, 3.0)]:
        trend.add(at(start), length, mos)
    assert list(trend.points) == [2.5, 4.5, None, None, 3.0, 3.0]
    assert trend.end == at(30)


def test_trend_starts_afresh_when_the_clock_is_set_back():
    trend = Trend()
    trend.add(at(3600), 2, 4.0)
    trend.add(at(0), 2, 3.0)
    assert (list(trend.points), trend.end) == ([3.0], at(5))


@given(st.lists(st.tuples(st.integers(-900, 900), st.floats(0, 2000), st.floats(1, 5)), min_size=1))
def test_trend_is_bounded_in_any_order(gops):
    trend = Trend()
    for start, length, mos in gops:
        trend.add(at(start), length, mos)
    assert 1 <= len(trend.points) <= 60
    assert all(point is None or 1 <= point <= 5 for point in trend.points)


def test_a_lower_rendition_changes_neither_score_nor_state():
    board = board_of(
        *channel("news", rendition="720p", mos=4.4),
        gop("news", rendition="240p", top_rendition=False, mos=2.0),
        StateChange(channel="news", time=NOON, state="down", rendition="240p"),
    )
    status = ChannelStatus.of(board.channels["news"])
    assert (status.state, status.mos, status.rendition, status.trend.mos[-1]) == ("up", 4.4, "720p", 4.4)


def test_a_channel_that_is_down_shows_no_old_score():
    board = board_of(*channel("news"), StateChange(channel="news", time=NOON, state="down", reason="refused"))
    status = ChannelStatus.of(board.channels["news"])
    assert (status.mos, status.nrb_mos, status.kbps, status.reason) == (None, None, None, "refused")
    assert status.content_class == "news"


def test_a_stall_shows_its_score_and_keeps_the_picture_size():
    stall = gop("news", frames=0, stall_s=2.0, mos=1.2, width=None, height=None, content_class=None)
    board = board_of(*channel("news"), StateChange(channel="news", time=NOON, state="stalled"), stall)
    status = ChannelStatus.of(board.channels["news"])
    assert (status.mos, status.height, status.fps) == (1.2, 720, None)


def test_a_late_record_does_not_bring_a_removed_channel_back():
    assert board_of(*channel("news"), ChannelRemoved(channel="news", time=NOON), gop("news")).channels == {}


def test_renditions_that_keep_changing_their_names_are_forgotten():
    board = board_of(*channel("news"))
    for number in range(500):
        board.publish(gop("news", rendition=f"variant-{number}", top_rendition=False))
        board.publish(gop("news", duration_s=0.5))
    renditions = board.channels["news"].renditions
    assert len(renditions) == MAX_RENDITIONS
    assert renditions["main"].gops == 501


def test_a_rendition_that_left_the_ladder_is_forgotten_and_one_that_is_down_is_not():
    board = board_of(
        *channel("news"),
        *(RenditionInfo(channel="news", rendition=name, top=False) for name in ("left", "broken", "playing")),
        StateChange(channel="news", time=NOON, state="down", rendition="broken"),
    )
    for _ in range(61):
        board.publish(gop("news"))
        board.publish(gop("news", rendition="playing", top_rendition=False))
    assert board.channels["news"].renditions.keys() == {"main", "broken", "playing"}
    board.publish(StateChange(channel="news", time=NOON, state="connecting"))  # as after a change of config
    assert board.channels["news"].renditions.keys() == {"main"}


def test_no_rendition_is_up_while_nobody_watches():
    live = board_of(
        *channel("news"),
        StateChange(channel="news", time=NOON, state="up", rendition="240p"),
        StateChange(channel="news", time=NOON, state="unknown"),
    ).channels["news"]
    assert live.state_of(live.renditions["240p"]) == "unknown"


def test_after_a_start_the_trend_comes_from_the_history_once_the_database_answers(
    site, database, lock_database
):
    now = ago(0).timestamp() // 5 * 5
    ages = {400: 1.0, 60: 2.0, 50: 3.0}
    times = {datetime.fromtimestamp(now - age, UTC): mos for age, mos in ages.items()}
    store(database, [gop("news", time, duration_s=10, mos=mos) for time, mos in times.items()])
    lock_database(True)
    site.publish(*channel("news", "connecting"), gop("news", datetime.fromtimestamp(now - 30, UTC), mos=4.0))
    assert site.get("channels")["items"][0]["trend"]["mos"] == [4.0]
    lock_database(False)
    wait_for(lambda: site.get("channels")["items"][0]["trend"]["mos"] == [2, 2, 3, 3, None, None, 4])
