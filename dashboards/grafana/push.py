"""Provisioning through Grafana's HTTP API. Every object has a fixed uid, so a second push only updates."""

from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager
from typing import Any
from urllib.parse import urlsplit

from grafana_client.api import GrafanaApi
from grafana_client.client import GrafanaException, GrafanaTimeoutError, TokenAuth

from ...quality.errors import GopwatchError, UsageError
from . import rules
from .boards import FOLDER
from .datasource import PASSWORD_VARIABLE, UID, Datasource, Json

TOKEN_VARIABLE = "GRAFANA_TOKEN"
_TIMEOUT_S = 30
_NOT_FOUND = 404
_ADVICE = {
    401: f"{TOKEN_VARIABLE} must hold the token of a service account",
    403: "the service account needs the role Admin",
    409: "something else there is named gopwatch; rename it",
}


class Grafana:
    def __init__(self, url: str, token: str, password: str | None) -> None:
        """Without the database's `password`, a datasource that exists keeps the one it has."""
        self._url = _checked(url)
        if not (token.isascii() and token.isprintable()):
            raise UsageError(f"{TOKEN_VARIABLE} holds characters that no token has")
        self._password = password
        self._secrets = [each for each in (token, password) if each]
        # The client joins a sub-path and `api` with nothing between them.
        self._api: Any = GrafanaApi.from_url(f"{self._url}/", TokenAuth(token=token), timeout=_TIMEOUT_S)

    def push(self, datasource: Datasource, boards: list[Json], *, alert_rules: bool) -> Iterator[str]:
        """Yields a line for each thing that is done."""
        with self._explained("sign in"):
            version = self._api.health.check()["version"]
        yield f"Grafana {version} at {self._url}"
        with self._explained("save the datasource"):
            done = self._save_datasource(datasource)
        yield f"{done} the datasource: {datasource}"
        with self._explained("create the folder"):
            if not _found(self._api.folder.get_folder, FOLDER):
                self._api.folder.create_folder(FOLDER, uid=FOLDER)
        for board in boards:
            with self._explained(f"save the dashboard {board['title']}"):
                # Without the folder, an update would move the dashboard out of it.
                self._api.dashboard.update_dashboard(
                    {"dashboard": board, "folderUid": FOLDER, "overwrite": True}
                )
            yield f"Saved {board['title']}: {self._url}/d/{board['uid']}"
        yield self._save_rules() if alert_rules else self._remove_rules()
        advice = (
            "all is saved; check the database's address as Grafana sees it (--datasource), and the password"
        )
        with self._explained("connect to the database", advice):
            self._api.datasource.health(UID)
        yield "Grafana reaches the database"

    def _save_datasource(self, datasource: Datasource) -> str:
        model = datasource.model()
        if self._password:
            model["secureJsonData"] = {"password": self._password}
        if _found(self._api.datasource.get_datasource_by_uid, UID):
            self._api.datasource.update_datasource_by_uid(UID, model)
            return "Updated"
        if not self._password:
            raise UsageError(f"set {PASSWORD_VARIABLE} to the password of the role {datasource.user}")
        self._api.datasource.create_datasource(model)
        return "Created"

    def _save_rules(self) -> str:
        place = {"folderUID": FOLDER, "ruleGroup": rules.GROUP}
        group = {
            "title": rules.GROUP,
            "folderUid": FOLDER,
            "interval": rules.INTERVAL_S,
            "rules": [rule.model() | place for rule in rules.RULES],
        }
        with self._explained(
            "save the alert rules", "they need Grafana 11.5.2 or later; see --no-alert-rules"
        ):
            self._api.alertingprovisioning.update_rule_group(FOLDER, rules.GROUP, group)
        return f"Saved {len(rules.RULES)} alert rules"

    def _remove_rules(self) -> str:
        with self._explained("remove the alert rules"):
            for rule in rules.RULES:
                _found(self._api.alertingprovisioning.delete_alertrule, rule.uid)
        return "No alert rules"

    @contextmanager
    def _explained(self, job: str, advice: str | None = None) -> Generator[None]:
        try:
            yield
        except GrafanaTimeoutError:
            raise GopwatchError(f"{self._url} did not answer within {_TIMEOUT_S} s") from None
        except GrafanaException as error:
            reply = error.response
            said = str(reply.get("message", "no reason")) if isinstance(reply, dict) else "no reason"
            for secret in self._secrets:
                said = said.replace(secret, "***")
            problem = f"{self._url} could not {job}: {said[:300]} (HTTP {error.status_code})"
            advice = _ADVICE.get(error.status_code, advice)
            raise GopwatchError(f"{problem}; {advice}" if advice else problem) from None
        except (ValueError, TypeError, KeyError, AttributeError):  # such as the login page of a proxy
            raise GopwatchError(f"{self._url} does not answer as Grafana's API does") from None
        except OSError as error:
            raise GopwatchError(f"cannot reach {self._url}: {_root_cause(error)}") from None


def _checked(url: str) -> str:
    try:
        parts = urlsplit(url.strip())
        usable = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        parts, usable = None, False
    if parts is None or not usable:
        raise UsageError("write Grafana's address like https://grafana.example or http://localhost:3000")
    if "@" in url:
        raise UsageError(f"leave the login out of Grafana's address; the token comes from {TOKEN_VARIABLE}")
    return f"{parts.scheme}://{parts.netloc}{parts.path.rstrip('/')}"


def _found(call: Callable[[str], object], uid: str) -> bool:
    try:
        call(uid)
    except GrafanaException as error:
        if error.status_code == _NOT_FOUND:
            return False
        raise
    return True


def _root_cause(error: BaseException) -> str:
    while deeper := error.__cause__ or error.__context__:
        error = deeper
    return getattr(error, "strerror", None) or str(error)
