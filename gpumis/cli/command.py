"""From a function whose parameters are dataclasses of options to one that typer can call."""

import dataclasses
import inspect
import sys
from collections.abc import Callable, Iterator
from functools import wraps
from typing import Annotated, Any, get_args

import typer

from gpumis.errors import InputError, Interrupted
from gpumis.messages import resume_command

INTERRUPTED = 130  # the exit status


def _is_group(parameter: inspect.Parameter) -> bool:
    return isinstance(parameter.annotation, type) and dataclasses.is_dataclass(parameter.annotation)


def _takes_one_value(parameter: inspect.Parameter) -> bool:
    is_option = parameter.default is not parameter.empty
    return is_option and get_args(parameter.annotation)[0] in (str, str | None)


def _options_of(target: Callable[..., Any]) -> Iterator[inspect.Parameter]:
    """Every option collects a list. Given two values for one, typer would keep the last in silence."""
    for parameter in inspect.signature(target).parameters.values():
        if _is_group(parameter):
            yield from _options_of(parameter.annotation)
        elif _takes_one_value(parameter):
            as_list = Annotated[list[str] | None, get_args(parameter.annotation)[1]]
            yield parameter.replace(kind=parameter.KEYWORD_ONLY, annotation=as_list, default=None)
        else:
            yield parameter.replace(kind=parameter.KEYWORD_ONLY)


def _only_value(parameter: inspect.Parameter, given: list[str] | None) -> str | None:
    if not given:
        return parameter.default
    if len(set(given)) > 1:
        raise InputError("`{}` takes one value, but is given {}.", parameter.name, " and ".join(given))
    return given[0]


def _call(target: Callable[..., Any], values: dict[str, Any]) -> Any:
    arguments = {}
    for name, parameter in inspect.signature(target).parameters.items():
        if _is_group(parameter):
            arguments[name] = _call(parameter.annotation, values)
        elif _takes_one_value(parameter):
            arguments[name] = _only_value(parameter, values[name])
        else:
            arguments[name] = values[name]
    return target(**arguments)


def command(function: Callable[..., None]) -> Callable[..., None]:
    """Show typer the fields of each dataclass parameter as options, and hand `function` the dataclass."""

    @wraps(function)
    def flat(**values: Any) -> None:
        try:
            _call(function, values)
        except KeyboardInterrupt as interruption:
            if isinstance(interruption, Interrupted):
                print(f"Interrupted. Go on with: {resume_command(interruption.store)}", file=sys.stderr)
            raise typer.Exit(INTERRUPTED) from None

    options = list(_options_of(function))
    flat.__signature__ = inspect.Signature(options)  # type: ignore[attr-defined]
    flat.__annotations__ = {option.name: option.annotation for option in options}
    return flat
