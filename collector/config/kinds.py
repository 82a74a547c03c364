"""Sections that are chosen by their `type`, among built-in kinds and those that other packages add."""

from collections.abc import Mapping
from difflib import get_close_matches
from typing import Any, Generic, TypeVar

from pydantic import BeforeValidator, GetJsonSchemaHandler, GetPydanticSchema, ValidationInfo, field_validator

from ...probes.plugins import load_plugins
from .fields import Section

Kind = TypeVar("Kind")


class Kinds(Generic[Kind]):
    """A kind is a class whose `config_type` is its section. Plugins are in the group `gopwatch.{noun}s`."""

    def __init__(self, noun: str, built_in: Mapping[str, type[Kind]]) -> None:
        self._noun = noun
        self._built_in = built_in

    def __getitem__(self, name: str) -> type[Kind]:
        return self._all()[name]

    def validator(self) -> GetPydanticSchema:
        """An annotation that reads an entry of the config as the section of its kind."""
        return GetPydanticSchema(
            BeforeValidator(self._section).__get_pydantic_core_schema__, self._json_schema
        )

    def _json_schema(self, _: Any, handler: GetJsonSchemaHandler) -> dict[str, Any]:
        names: dict[type[Section], list[str]] = {}
        for name, kind in sorted(self._all().items()):
            names.setdefault(kind.config_type, []).append(name)
        choices = [handler(section.__pydantic_core_schema__) for section in names]
        for choice, types in zip(choices, names.values(), strict=True):
            handler.resolve_ref_schema(choice)["properties"]["type"]["enum"] = types
        return {"anyOf": choices}

    def _all(self) -> dict[str, Any]:
        return {**load_plugins(f"gopwatch.{self._noun}s"), **self._built_in}

    def _section(self, entry: Any, info: ValidationInfo) -> Any:
        if not isinstance(entry, Mapping):
            return entry
        kinds = self._all()
        name = _Typed.model_validate(entry, context=(self._noun, sorted(kinds))).type
        return kinds[name].config_type.model_validate(entry, context=info.context)


class _Typed(Section, extra="ignore"):
    type: str

    @field_validator("type")
    @classmethod
    def _known(cls, name: str, info: ValidationInfo) -> str:
        noun, known = info.context or ("", [])
        if name not in known:
            nearest = get_close_matches(name.lower(), known, n=1)
            hint = f"did you mean {nearest[0]!r}?" if nearest else f"use one of {', '.join(known)}"
            raise ValueError(f"unknown {noun} type {name!r}; {hint}")
        return name
