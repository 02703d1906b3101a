"""From declared options to the flags of a command, and from their text to the keywords of Python."""

import inspect
import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from gpumis.cli import values
from gpumis.cli.config import with_config
from gpumis.cli.observing import observed
from gpumis.common.errors import Interrupted, flag, for_command_line, held_warnings
from gpumis.common.options import COMPUTING, OUTPUT, Compute, Kind, Option, among, declared

INTERRUPTED = 130  # the exit status
Keywords = dict[str, Any]

JSON = {"json": Option(Kind.SWITCH, OUTPUT, "Print the summary as JSON.")}
REPORT = {"plot": Option(Kind.TEXT, OUTPUT, "Also draw the result, into a .png, .pdf or .svg file."), **JSON}
COMPUTE = declared(Compute) | {"quiet": Option(Kind.SWITCH, COMPUTING, "No progress or notes on stderr.")}


def _without_type(help_option: Any) -> Any:
    """typer would list --help with the type <bool>, as if it took a value."""
    if help_option is not None:
        help_option.metavar = Kind.SWITCH.value
    return help_option


class Command(TyperCommand):
    def get_help_option(self, ctx: Any) -> Any:
        return _without_type(super().get_help_option(ctx))


class Group(TyperGroup):
    def get_help_option(self, ctx: Any) -> Any:
        return _without_type(super().get_help_option(ctx))


def compute_of(keywords: Keywords) -> Compute:
    logging.getLogger("gpumis").setLevel(logging.WARNING if keywords.get("quiet") else logging.INFO)
    return among(Compute, keywords) | {"progress": not keywords.get("quiet")}


def _parameter(name: str, option: Option) -> inspect.Parameter:
    """Every option collects a list. Given two values for one, typer would keep the last in silence."""
    is_switch = option.kind is Kind.SWITCH
    described = typer.Option(
        *(option.flags or [flag(name)]),
        metavar=option.kind.value,
        help=option.text,
        show_default=False,
        rich_help_panel=option.role.heading,
    )
    annotation = Annotated[bool, described] if is_switch else Annotated[list[str] | None, described]
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=False if is_switch else None, annotation=annotation
    )


def command(
    app: typer.Typer, options: dict[str, Option], *examples: str
) -> Callable[[Callable[..., None]], None]:
    """Add a command. Its function takes any arguments, and then `keywords`: the options that were given."""
    options = {name: option for name, option in options.items() if option.kind is not Kind.OBJECT}

    def add(function: Callable[..., None]) -> None:
        def called(**arguments: Any) -> None:
            keywords = {}
            for name, option in options.items():
                if texts := arguments.pop(name):
                    keywords[name] = values.from_texts(name, option.kind, texts)
            if "config" in keywords:
                with input_warnings() as warned:
                    keywords = with_config(keywords.pop("config"), keywords, options)
                keywords["warnings"] = warned
            if "observe" in keywords:
                keywords["observe"] = observed(keywords["observe"])
            try:
                function(**arguments, keywords=keywords)
            except KeyboardInterrupt as interruption:
                if isinstance(interruption, Interrupted):
                    from gpumis.store.metadata import resume_command

                    print(f"Interrupted. Go on with: {resume_command(interruption.store)}", file=sys.stderr)
                raise typer.Exit(INTERRUPTED) from None

        *parameters, _ = inspect.signature(function).parameters.values()
        parameters += [_parameter(name, option) for name, option in options.items()]
        called.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        called.__annotations__ = {each.name: each.annotation for each in parameters}
        text = inspect.getdoc(function)
        register = app.command(function.__name__, cls=Command, help=text, epilog=epilog(*examples))
        register(called)

    return add


def epilog(*examples: str) -> str:
    return "\n\n".join(["Examples:", *(f"gpumis {line}" for line in examples)])


@contextmanager
def input_warnings() -> Iterator[list[str]]:
    """Print each warning of the block, before the run starts, and keep it for the summary."""
    warned: list[str] = []
    with held_warnings() as held:
        yield warned
    warned += dict.fromkeys(map(for_command_line, held))
    for text in warned:
        print(f"Warning: {text}", file=sys.stderr)
