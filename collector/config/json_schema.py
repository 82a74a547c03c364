"""The config as a JSON Schema for editors, which see the file before its text is converted."""

from typing import Any

from pydantic.json_schema import GenerateJsonSchema

from .schema import Config

Schema = dict[str, Any]

_VARIABLE = r"\$\{"
_AS_TEXT = {
    "boolean": rf"{_VARIABLE}|^(true|false|yes|no|on|off)$",
    "integer": rf"{_VARIABLE}|^\d+$",
    "number": rf"{_VARIABLE}|^[-+.\de]+$",
}
_LEFT_OUT = ("title", "format", "writeOnly", "minLength", "ge", "gt", "le", "lt")


def json_schema() -> Schema:
    schema = Config.model_json_schema()
    for key in ("channels", "channel_lists"):  # an entry may be a bare URL or path
        entries = schema["properties"][key]
        entries["items"] = {"anyOf": [entries["items"], {"type": "string"}]}
    sections = {name: _as_written(section) for name, section in schema.pop("$defs").items()}
    heading = {"$schema": GenerateJsonSchema.schema_dialect, "title": "gopwatch config"}
    return heading | _may_be_empty(_as_written(schema)) | {"$defs": sections}


def _as_written(schema: Schema) -> Schema:
    """Any scalar can be text, and `${VAR}` can stand for any scalar."""
    # An editor inserts a default, so one that is masked or not in the form of the file must go.
    if schema.get("writeOnly") or not isinstance(schema.get("default"), str | int | float):
        schema.pop("default", None)
    schema = {key: value for key, value in schema.items() if key not in _LEFT_OUT}
    for key in ("items", "additionalProperties"):
        if isinstance(schema.get(key), dict):
            schema[key] = _as_written(schema[key])
    if "anyOf" in schema:
        schema["anyOf"] = [_as_written(each) for each in schema["anyOf"]]
    for key, value in schema.get("properties", {}).items():
        required = key in schema.get("required", ())
        schema["properties"][key] = _as_written(value) if required else _may_be_empty(_as_written(value))

    kind = schema.get("type")
    if "enum" in schema or "const" in schema:
        choices = schema.pop("enum", None) or [schema.pop("const")]
        schema["anyOf"] = [{"enum": choices}, {"pattern": _VARIABLE}]
    elif kind in _AS_TEXT:
        schema |= {"type": [kind, "string"], "pattern": _AS_TEXT[kind]}
    elif kind == "string":
        schema["type"] = ["string", "number", "boolean"]
        if "pattern" in schema:
            schema["pattern"] += f"|{_VARIABLE}"
    return schema


def _may_be_empty(schema: Schema) -> Schema:
    """A list or section whose lines are all commented out is not set."""
    if "$ref" in schema:
        schema["anyOf"] = [{"$ref": schema.pop("$ref")}, {"type": "null"}]
    elif schema.get("type") in ("array", "object"):
        schema["type"] = [schema["type"], "null"]
    return schema
