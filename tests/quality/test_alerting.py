from gopwatch.quality.alerting import Silence, alert_key
from support.alerting import START, alert


def test_slashes_in_names_give_no_two_alerts_one_key():
    assert alert_key("c", "a/b") != alert_key("b/c", "a")


def test_only_a_silence_for_everything_covers_the_monitors_own_alerts():
    own = alert(channel=None)
    assert Silence(id="s", start=START, end=START).covers(own)
    assert not Silence(id="s", start=START, end=START, channels=("*",)).covers(own)
