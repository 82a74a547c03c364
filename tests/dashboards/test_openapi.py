import os
import re
from itertools import product

import pytest
import requests
import schemathesis
from fastapi.routing import iter_route_contexts
from hypothesis import Phase, given, settings
from schemathesis import checks

from support import needs
from support.postgres import store
from support.site import ADMIN_TOKEN, channel

HEADERS = {"authorization": f"Bearer {ADMIN_TOKEN}"}
ENDLESS = "/api/v1/live"
EXAMPLES = int(os.environ.get("GOPWATCH_TEST_EXAMPLES", 5))  # for each route; give more with --timeout=0
# Where the docs list the fields of each object of the API.
OBJECTS = {
    "api.md#Conventions": "Error",
    "api.md#The present": "NewChannel HookReply Check",
    "api.md#History": "Series Comparisons",
    "api.md#Alerts": "AlertListing Acknowledgement NewSilence",
    "api.md#Channel": "ChannelStatus Trend",
    "api.md#Figures": "Point Rung Finding ClassSummary",
    "api.md#Comparison": "ComparisonPoint",
    "api.md#Event": "Event",
    "api.md#State interval": "StateInterval",
    "api.md#Alert": "ListedAlert",
    "api.md#Silence": "Silence",
    "api.md#Monitor": "MonitorStatus Problem StorageHealth WorkerHealth ServerHealth NotifierHealth",
    "record.md": "GopRecord",
    "reference-live.md#Signature files": "Signature",
    "sla.md#JSON": "SlaReport ChannelReport GroupReport ClassFigures Spread Step Incident Dip Exclusion",
}


@pytest.mark.long
def test_generated_requests_get_only_documented_replies(locked_site, database):
    reports = channel("0")  # the first name that hypothesis tries
    locked_site.publish(*reports)
    store(database, reports)
    schema = schemathesis.openapi.from_url(f"{locked_site.url}/openapi.json", headers=HEADERS)
    checks.load_all_checks()
    wanted = [
        "not_a_server_error",
        "status_code_conformance",
        "content_type_conformance",
        "response_schema_conformance",
    ]
    operations = [each.ok() for each in schema.get_all_operations()]
    assert len(operations) >= 20

    def send(case):
        # Its own transport fails on urllib3-future, which grafana-client installs in place of urllib3.
        parts = case.as_transport_kwargs(headers=HEADERS)
        request = requests.Request(**parts).prepare()
        return locked_site.http.request(
            request.method, request.url, headers=request.headers, content=request.body
        )

    def try_out(operation, mode):
        @settings(max_examples=EXAMPLES, phases=[Phase.generate])
        @given(case=operation.as_strategy(generation_mode=mode))
        def request(case):
            case.validate_response(send(case), checks=[getattr(checks, name) for name in wanted])

        request()

    def has_limits(operation):
        return any(each.name in ("limit", "points", "format") for each in operation.query)

    for operation in operations:
        if operation.path != ENDLESS:
            try_out(operation, schemathesis.GenerationMode.POSITIVE)
            if list(operation.body) or (EXAMPLES > 5 and has_limits(operation)):
                try_out(operation, schemathesis.GenerationMode.NEGATIVE)


def test_spans_at_the_edges_of_the_calendar_are_answered_or_refused(site, database):
    store(database, channel("0"))
    paths = site.http.get("/openapi.json").json()["paths"]
    spanned = [path for path, methods in paths.items() if "from" in parameters(methods.get("get", {}))]
    assert len(spanned) >= 10
    edges = [
        {"from": "0001-01-01T00:00:00+23:59"},
        {"from": "1970-01-01", "to": "9999-12-31"},
        {"to": "0001-01-01T00:00:01Z"},
        {"from": "9999-12-31T23:59:58Z", "to": "9999-12-31T23:59:59Z"},
        {"from": "99999999999d"},
    ]
    for path, edge in product(spanned, edges):
        assert site.http.get(path, params={"channel": "0"} | edge).status_code in (200, 404, 422), (
            path,
            edge,
        )


def parameters(operation):
    return {each["name"] for each in operation.get("parameters", ())}


def section(place):
    """The text of `page.md` or `page.md#Heading`."""
    page, _, heading = place.partition("#")
    text = (needs.ROOT / "docs" / page).read_text()
    return re.search(rf"(?ms)^#+ {heading}$(.*?)(^#|\Z)", text)[1] if heading else text


def quoted(text):
    """The names in code spans: `name`, `name=value` or `{"name": ...}`."""
    return {*re.findall(r"`(\w+)[`=]", text), *re.findall(r'"(\w+)":', text)}


def test_the_docs_list_every_route_parameter_and_field(site):
    document = site.http.get("/openapi.json").json()
    rows = dict(re.findall(r"(?m)^\| `((?:GET|POST|DELETE) /\S*)` \|(.*)", section("api.md")))
    served = {
        f"{method.upper()} {path}": operation
        for path, methods in document["paths"].items()
        for method, operation in methods.items()
    }
    assert rows.keys() == served.keys()
    routed = {route.path_format for route in iter_route_contexts(site.app.routes)}
    assert {path for path in routed if path.startswith("/api/")} <= document["paths"].keys()
    everywhere = quoted(section("api.md#Conventions"))
    for route, operation in served.items():
        text = rows[route] + (section("api.md#Live feed") if route.endswith("/live") else "")
        assert parameters(operation) <= quoted(text) | everywhere, route

    places = {name: place for place, names in OBJECTS.items() for name in names.split()}
    for name, shape in document["components"]["schemas"].items():
        place = "api.md#Conventions" if name.startswith("Listing") else places.get(name)
        assert place, f"{name} is new: list its fields in the docs, and its place in OBJECTS"
        shared = {"items", "next"} if "items" in shape["properties"] else set()
        assert shape["properties"].keys() - shared <= quoted(section(place)), name
