import pytest

from support.alerting import Script, settings

DROP = {"metric": "mos", "drop": 0.7, "baseline": "10m", "for": "6s"}
FIRED = [("firing", "rule")]
OVER = [("firing", "rule"), ("resolved", "rule")]


def test_fires_against_the_channels_own_level():
    script = Script(settings(DROP))
    script.play(60, mos=2.8)
    script.play(6, mos=2.0, cost_compression=2.5, cost_resolution=0.5)
    (alert,) = script.firing
    assert (alert.value, alert.baseline, alert.threshold, alert.cause) == (2.0, 2.8, 2.1, "compression")
    assert alert.summary == "mos is 2, down from 2.8 (compression)"


def test_the_baseline_does_not_learn_the_fault_while_it_lasts():
    script = Script(settings(DROP))
    script.play(20)
    script.play(3 * 3600, mos=3.2)
    assert script.messages == FIRED
    script.play(10)
    script.play(6, mos=3.4)
    assert script.messages == OVER + FIRED
    assert script.firing[0].baseline == 4.2


def test_the_baseline_follows_a_lasting_change_that_is_no_fault():
    script = Script(settings(DROP))
    script.play(600)
    script.play(3600, mos=3.7)
    script.play(60, mos=3.2)
    assert script.messages == []


def test_short_dips_are_part_of_what_is_normal():
    script = Script(settings(DROP))
    for _ in range(200):
        script.play(6, mos=4.5)
        script.play(2, mos=2.5)
    script.play(6, mos=2.5)
    assert script.firing[0].baseline == pytest.approx(4.0, abs=0.02)


def test_each_rendition_has_its_own_baseline():
    script = Script(settings(DROP))
    rung = {"rendition": "240p", "top_rendition": False}
    script.play(60, rung | {"mos": 2.4})
    assert script.messages == []
    script.state("ended", rendition="240p")  # as in an outage of the channel
    script.play(6, rung | {"mos": 1.5})
    assert [(each.rendition, each.baseline) for each in script.firing] == [("240p", 2.4)]


def test_a_drop_in_percent():
    script = Script(settings({"metric": "kbps", "drop_pct": 50, "for": 4}))
    script.play(20, kbps=3000)
    script.play(4, kbps=1400)
    script.play(60, kbps=2200)
    assert [(each.threshold, each.baseline) for each in script.firing] == [(1500, 3000)]
    script.play(10, kbps=2300)
    assert script.messages == OVER


def test_a_smaller_drop_counts_when_the_bitrate_has_fallen_too():
    script = Script(settings(DROP | {"drop_if_starved": 0.2}))
    script.play(600)
    script.play(20, mos=3.8, qp=32)  # a hard scene
    script.play(20, mos=3.8, kbps=400)  # an easy one
    assert script.messages == []
    script.play(6, mos=3.8, kbps=500, qp=32)
    assert "at 500 kbit/s instead of 2000" in script.firing[0].summary
    script.play(60, kbps=500)  # an easy scene hides the fault, which is not over
    assert script.messages == FIRED


def test_a_channel_whose_bitrate_follows_the_content_needs_more_evidence_of_starvation():
    script = Script(settings(DROP | {"drop_if_starved": 0}))
    for kbps in (1200, 2800) * 15:
        script.play(20, kbps=kbps)
    script.play(60, mos=3.9, kbps=300, qp=29)  # a slide
    assert script.messages == []
    script.play(6, mos=3.6, kbps=500, qp=35)
    assert script.messages == FIRED


def test_a_new_level_can_be_accepted_after_a_time():
    script = Script(settings(DROP | {"relearn_after": "10m"}))
    script.play(60)
    script.play(1800, mos=3)
    assert script.messages == OVER
    assert script.published[-1].resolution == "taken as the new baseline"


@pytest.mark.parametrize("metric", ["mos", "mos_rolling"])
def test_a_change_of_depth_does_not_fire(metric):
    script = Script(settings(DROP | {"metric": metric, "drop": 0.3}))
    script.play(60, mos=4.2, mos_rolling=4.2)
    for step in range(100):
        script.play(2, mos=3.6, mos_rolling=max(3.6, 4.2 - 0.04 * step), depth="headers")
    script.play(60, mos=4.2, mos_rolling=4.2)
    assert script.messages == []


def test_the_baseline_survives_a_restart_into_a_fault():
    before = Script(settings(DROP))
    before.play(60)
    after = Script(settings(DROP))
    after.desk.engine.restore_baselines(before.desk.engine.baselines())
    after.play(6, mos=3)
    assert after.firing[0].baseline == 4.2


def test_a_firing_alert_brings_its_baseline_through_a_restart():
    before = Script(settings(DROP))
    before.play(60)
    before.play(6, mos=3)
    after = Script(settings(DROP), state=before.desk.snapshot())
    after.wait(30)
    after.play(600, mos=3)
    assert after.messages == []
    after.play(10)
    assert after.messages == [("resolved", "rule")]


def test_the_cause_is_what_has_changed_and_not_what_always_costs_most():
    script = Script(settings(DROP))
    script.play(60, mos=3.2, cause="resolution", cost_resolution=1.5, cost_compression=0.3)
    script.play(6, mos=2.3, cause="resolution", cost_resolution=1.5, cost_compression=1.2)
    assert script.firing[0].cause == "compression"
