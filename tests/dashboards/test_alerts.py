from datetime import datetime

from pydantic import TypeAdapter

from gopwatch.quality.alerting import Alert
from support.net import wait_for
from support.postgres import store
from support.site import ago, channel


def old_alert(age, name="old"):
    times = {"started": ago(age + 5), "fired": ago(age), "resolved": ago(age - 5)}
    return Alert(id=f"id-{age}", rule="low-mos", channel=name, summary="low", **times)


def fire(site, name="news"):
    site.publish(*channel(name, "down", "refused", since=ago(60)))
    return wait_for(lambda: site.get("alerts", status="firing", channel=name)["items"])[0]


def test_stored_and_firing_alerts_are_one_list_across_pages(alerting_site, database):
    site, firing = alerting_site, fire(alerting_site)
    # The database has an older version of the firing alert, as it does just after a change.
    store(
        database,
        [
            *(old_alert(age) for age in (100, 200, 300, 400)),
            TypeAdapter(Alert).validate_python(firing | {"summary": "old"}),
        ],
    )
    found, cursor = [], None
    for _ in range(3):
        page = site.get("alerts", limit=2, cursor=cursor)
        found, cursor = found + page["items"], page["next"]
    assert [each["id"] for each in found] == [firing["id"], "id-100", "id-200", "id-300", "id-400"]
    assert (found[0], found[1]["status"], cursor) == (firing, "resolved", None)
    assert len(site.get("alerts", status="resolved")["items"]) == 4
    assert [each["id"] for each in site.get("alerts", from_="150s", channel="old")["items"]] == ["id-100"]


def test_alerts_can_be_read_acknowledged_and_silenced_while_the_database_is_away(
    alerting_site, lock_database
):
    site, alert = alerting_site, fire(alerting_site)
    lock_database(True)
    acknowledged = site.http.post("/api/v1/alerts/acknowledge", json={"id": alert["id"], "by": "night shift"})
    assert acknowledged.json()["acknowledged_by"] == "night shift"
    silence = site.http.post("/api/v1/silences", json={"channels": ["n*"], "duration_s": 90}).json()
    start, end = (datetime.fromisoformat(silence[key]) for key in ("start", "end"))
    assert (end - start).total_seconds() == 90
    listing = site.get("alerts")
    assert (listing["partial"], listing["items"][0]["silenced"]) == (True, True)
    assert site.get("silences")["items"] == [silence]
    assert site.http.delete("/api/v1/silences", params={"id": silence["id"]}).status_code == 204
    assert site.get("silences")["items"] == []
    assert site.get("alerts")["items"][0]["silenced"] is False


def test_what_is_not_there_is_404(site):
    assert site.http.post("/api/v1/alerts/acknowledge", json={"id": "x"}).status_code == 404
    assert site.http.delete("/api/v1/silences?id=x").status_code == 404


def test_bad_silences_are_refused(site):
    past = {"start": ago(200).isoformat(), "end": ago(100).isoformat()}
    cases = [
        ({}, "either `end` or `duration_s`"),
        ({"end": "2099-01-01T00:00:00Z"}, "at most 366 days"),
        ({"end": "2099-01-01T00:00:00"}, "timezone"),
        ({"start": "9999-12-31T23:59:59Z", "duration_s": 60}, "within ten years"),
        ({"duration_s": 60, "channel": "news"}, "channel: unknown key"),  # else it would silence everything
        ({"duration_s": 60, "comment": "a\0b"}, "comment: "),
        (past, "in the future"),
    ]
    for body, message in cases:
        reply = site.http.post("/api/v1/silences", json=body)
        assert (reply.status_code, message in reply.json()["error"]) == (422, True), reply.text
    assert site.http.post("/api/v1/silences", json=past | {"kind": "maintenance"}).status_code == 201
