"""A YAML file as plain values, with the line that each one stands on."""

import os
import re
from pathlib import Path
from typing import Any

import yaml

from ...probes.text import decode_text, read_limited
from ...quality.errors import UsageError

MAX_BYTES = 8 * 2**20
MAX_DEPTH = 20
MAX_VALUES = 500_000  # aliases can multiply a small file

Location = tuple[str | int, ...]

_VARIABLE = re.compile(r"\$(\$?)\{([A-Za-z_]\w*)(?::-([^}]*))?\}")
_BEFORE_VALUE = re.compile(r"^[ \u00a0-]*(\w+:[ \u00a0]+)?", re.MULTILINE)
_NULL = "tag:yaml.org,2002:null"
_MERGE = "tag:yaml.org,2002:merge"


class Document:
    """Every scalar stays text, for the schema to convert: `no`, `0123` and `22:00` mean what they say."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._lines: dict[Location, int] = {}
        self._count = 0
        root = self._compose(self._read())
        self.values: Any = {} if root is None or root.tag == _NULL else self._convert(root, ())

    def place(self, location: Location) -> str:
        """File and line of a value, or of the nearest thing around it."""
        known: Location = ()
        for step in location:  # pydantic adds steps of its own, such as the arm of a union
            if (*known, step) in self._lines:
                known = (*known, step)
        return f"{self.path}, line {self._lines.get(known, 1)}"

    def _refuse(self, line: int, problem: str) -> UsageError:
        return UsageError(f"{self.path}, line {line}: {problem}")

    def _read(self) -> str:
        data = read_limited(self.path, f"the config {self.path}", MAX_BYTES)
        try:
            return decode_text(data)
        except UnicodeDecodeError as error:
            line = data.count(b"\n", 0, error.start) + 1
            raise self._refuse(line, "this is not UTF-8 text; save the file as UTF-8") from None

    def _compose(self, text: str) -> yaml.Node | None:
        # Text pasted from a web page has no-break spaces. In a value they stay.
        text = _BEFORE_VALUE.sub(lambda start: start[0].replace("\u00a0", " "), text)
        text = "\n".join(line.rstrip(" \t") for line in text.split("\n"))
        try:
            return yaml.compose(text, yaml.SafeLoader)
        except yaml.MarkedYAMLError as error:
            # The library's own text quotes the line, which may hold a password.
            problem = re.sub(
                r"(?<=alias )'.*'|(?<=handle )'.*'", "(put the value in quotes)", error.problem or ""
            )
            hint = "; indent with spaces, not tabs" if "\\t" in problem else ""
            line = error.problem_mark.line + 1 if error.problem_mark else 1
            raise self._refuse(line, f"not valid YAML: {problem}{hint}") from None
        except yaml.YAMLError:
            raise UsageError(f"{self.path} is not a text file") from None
        except RecursionError:
            raise UsageError(f"{self.path} is nested more than {MAX_DEPTH} deep") from None

    def _convert(self, node: yaml.Node, location: Location) -> Any:
        line = node.start_mark.line + 1
        self._lines.setdefault(location, line)
        self._count += 1
        if len(location) > MAX_DEPTH or self._count > MAX_VALUES:
            raise self._refuse(line, f"over the limit of {MAX_DEPTH} levels or {MAX_VALUES} values")
        if not node.tag.startswith("tag:yaml.org"):
            raise self._refuse(line, "a value that starts with ! needs quotes")
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, location)
        if isinstance(node, yaml.SequenceNode):
            return [self._convert(item, (*location, index)) for index, item in enumerate(node.value)]
        return None if node.tag == _NULL else self._expand(_joined(node.value), line)

    def _mapping(self, node: yaml.MappingNode, location: Location) -> dict[str, Any]:
        merged: dict[str, Any] = {}
        own: dict[str, Any] = {}
        for key, value in node.value:
            line = key.start_mark.line + 1
            if not isinstance(key, yaml.ScalarNode):
                raise self._refuse(line, "a key must be plain text; put a value such as ${VAR} in quotes")
            if key.tag == _MERGE:
                shared = self._convert(value, (*location, "<<"))
                for part in shared if isinstance(shared, list) else [shared]:
                    if not isinstance(part, dict):
                        raise self._refuse(line, "<< takes a mapping")
                    merged = part | merged
            elif node.flow_style and value.start_mark.index == value.end_mark.index:
                # Most likely the rest of a password, so it is not repeated.
                raise self._refuse(line, "a key has no value; inside { }, a value with a comma needs quotes")
            elif (name := _joined(key.value)) in own:
                raise self._refuse(line, f"the key {name!r} is given twice")
            else:
                self._lines[(*location, name)] = line
                own[name] = self._convert(value, (*location, name))
        # A key with nothing after it, such as a list whose entries are commented out, is not set.
        return {key: value for key, value in (merged | own).items() if value is not None}

    def _expand(self, text: str, line: int) -> str:
        def replace(match: re.Match[str]) -> str:
            escaped, name, default = match.groups()
            if escaped:
                return match[0][1:]
            if name not in os.environ and ":-" not in match[0]:
                raise self._refuse(line, f"the environment variable {name} is not set")
            return os.environ.get(name) or default or ""

        return _VARIABLE.sub(replace, text)


def _joined(text: str) -> str:
    """JSON escapes an emoji as two halves, which the YAML library leaves apart."""
    return text.encode("utf-16-le", "surrogatepass").decode("utf-16-le", "surrogatepass")
