"""Help pages that show arguments as the docs do, where Typer would add braces and Python types."""

from collections.abc import Callable, Mapping
from typing import Any

import typer
from typer.core import TyperArgument, TyperCommand


class Command(TyperCommand):
    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        return ["[OPTIONS]", *(str(each.metavar) for each in self.params if isinstance(each, TyperArgument))]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections: dict[str, list[tuple[str, str]]] = {}
        for parameter in self.get_params(ctx):
            name, text = parameter.get_help_record(ctx) or ("", "")
            if isinstance(parameter, TyperArgument):
                row = (str(parameter.metavar), text.removesuffix("  [required]"))
                sections.setdefault("Arguments", []).append(row)
            else:
                sections.setdefault("Options", []).append((name, text))
        for title, rows in sections.items():
            with formatter.section(title):
                formatter.write_dl(rows)


def command_group(summary: str, commands: Mapping[str, Callable[..., None] | typer.Typer]) -> typer.Typer:
    group = typer.Typer(
        help=summary,
        no_args_is_help=True,
        pretty_exceptions_enable=False,  # they show local variables, logins among them
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    for name, command in commands.items():
        if isinstance(command, typer.Typer):
            group.add_typer(command, name=name)
        else:
            group.command(name, cls=Command)(command)
    return group
