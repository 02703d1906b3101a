"""The directive `commands`, which lists the options of the command line from its code."""

from collections.abc import Iterator
from typing import Any

import typer.main
from docutils.nodes import Node
from sphinx.application import Sphinx
from sphinx.util.docutils import SphinxDirective

from gpumis.cli import app as command_line


def commands(group: Any = None, name: str = "gpumis") -> Iterator[tuple[str, Any]]:
    group = group or typer.main.get_command(command_line)
    groups_first = sorted(group.commands.items(), key=lambda item: not hasattr(item[1], "commands"))
    for word, command in groups_first:
        if hasattr(command, "commands"):
            yield from commands(command, f"{name} {word}")
        else:
            yield f"{name} {word}", command


def _is_ensemble(name: str) -> bool:
    return name.startswith("gpumis ensemble")


def shared_options() -> list[Any]:
    """Those that every ensemble has, with the same meaning."""
    first, *others = (command.params for name, command in commands() if _is_ensemble(name))
    texts = [{(option.name, option.help) for option in options} for options in others]
    return [option for option in first if all((option.name, option.help) in each for each in texts)]


def own_options(name: str, command: Any) -> list[Any]:
    shared = {option.name for option in shared_options()} if _is_ensemble(name) else set()
    return [option for option in command.params if option.name not in shared]


def _heading(text: str, underline: str) -> list[str]:
    return [text, underline * len(text), ""]


def _described(option: Any) -> list[str]:
    is_flag = option.opts[0].startswith("-")
    # Sphinx would take a comma and a space in the placeholder for the start of another spelling.
    usage = f"{', '.join(option.opts)} {option.metavar or ''}" if is_flag else option.name.upper()
    return [f".. option:: {usage}", "", f"   {option.help}", ""]


class Commands(SphinxDirective):
    def run(self) -> list[Node]:
        lines = _heading("Options of every ensemble", "-")
        shared = shared_options()
        for panel in dict.fromkeys(option.rich_help_panel for option in shared):
            lines += _heading(panel, "~")
            lines += [line for each in shared if each.rich_help_panel == panel for line in _described(each)]
        for name, command in commands():
            lines += _heading(name, "-")
            lines += [f".. program:: {name}", "", command.help, "", "::", ""]
            lines += [f"   {example}" for example in command.epilog.split("\n\n")[1:]]
            lines += [""] + [line for option in own_options(name, command) for line in _described(option)]
        return self.parse_text_to_nodes("\n".join(lines), allow_section_headings=True)


def setup(app: Sphinx) -> None:
    app.add_directive("commands", Commands)
