"""Reading the README and the pages under docs/."""

import re

import yaml

from gopwatch.collector.config.schema import Config

from .needs import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, *languages):
    fenced = re.findall(r"(?ms)^```(\w*)\n(.*?)^```", page.read_text())
    return [text for language, text in fenced if language in languages]


def configs(page):
    """The YAML blocks that are gopwatch's, and not another program's."""
    return [text for text in blocks(page, "yaml") if set(yaml.safe_load(text)) & set(Config.model_fields)]


def rows(page, heading):
    """Of the tables whose first heading starts so: for each cell, what it has in backticks."""
    tables = re.findall(rf"(?m)^\| {heading}.*\n\|-.*\n((?:\|.*\n)+)", (ROOT / "docs" / page).read_text())
    lines = (line for table in tables for line in table.splitlines())
    return [[re.findall("`(.+?)`", cell) for cell in re.split(r"(?<!\\)\|", line)[1:-1]] for line in lines]


def names(page, heading):
    """Those in the first column of such tables, without their arguments."""
    return {name.partition("(")[0] for first, *_ in rows(page, heading) for name in first}


def key_sets(schema):
    """The keys of each section of a JSON Schema, however deep it lies."""
    if isinstance(schema, dict) and "properties" in schema:
        yield frozenset(schema["properties"])
    if isinstance(schema, dict | list):
        for inner in schema.values() if isinstance(schema, dict) else schema:
            yield from key_sets(inner)
