"""Signatures and numpydoc docstrings, with the text of each shared parameter written once."""

import functools
import inspect
import re
from collections.abc import Callable
from typing import Any, TypeVar, cast, get_args, get_type_hints

from gpumis.common.options import Options, declared

Documented = TypeVar("Documented", bound=Callable[..., Any])

_SHARED = """
model : The hop rates, as a `Misanthrope`. An ensemble takes the paper's if this is left out.
ds : The Dataset of a run. It may have been cut, joined or reordered.
found : An estimate with a `value` and an `error` along L, as the functions of `gpumis.analysis` give.
store : The path of a store.
rho : A density, or an array of them.
site : The number of a site, from 1 to L - 1.
t : The time.
times : The times, as a list.
fit_range : The least and the greatest value to use. None leaves an end open.
over : A dimension to average over, such as profile. The `error` then comes from the scatter along it, and \
`spread` is that scatter.
weighted : Weight each size by its error.
d : The exponent with which the excess density falls with L.
c : The amplitude of that power law.
distribution : A probability for each row of `states`.
target : Where the shock must arrive, as a fraction of L. Or "frozen", for when no move applies.
ax : The Axes to draw on. By default, pyplot's current one.
label : Text for the legend. It comes before the parameters of each point.
name : The same as `label`.
color : One colour for all that is drawn.
"""
_TEXTS = {name: option.text for name, option in declared(Options).items()}
_TEXTS |= dict(line.split(" : ") for line in _SHARED.strip().splitlines())
# What a function returns, by its type, unless a paragraph of its docstring begins with "Returns".
_RESULTS = {
    "Axes": "The Axes that was drawn on.",
    "Dataset": "The `value` and its standard `error`.",
    "ndarray": "One value for each set of arguments, which broadcast.",
    "None": "Nothing.",
}
_OWN_RESULT = re.compile(r"\n\nReturns (.*?)(?=\n\n|$)", re.DOTALL)
_OWN_PARAMETERS = re.compile(r"\n\nParameters\n-+\n(.*?)(?=\n\n|$)", re.DOTALL)
_LATER_SECTIONS = re.compile(r"(?=\n\n(?:Attributes|Examples)\n-)|$")


def _with_keywords(function: Callable[..., Any], group: type) -> Callable[..., Any]:
    """Show what `**options: Unpack[Group]` stands for in the signature, and refuse any other keyword."""
    signature = inspect.signature(function)
    *parameters, options = signature.parameters.values()
    types = get_type_hints(group)
    for name, option in declared(group).items():
        parameter = inspect.Parameter(name, options.KEYWORD_ONLY, default=option.default)
        parameters.append(parameter.replace(annotation=types[name]))
    signature = signature.replace(parameters=parameters)

    @functools.wraps(function)
    def checked(*arguments: Any, **keywords: Any) -> Any:
        if unknown := sorted(set(keywords) - set(signature.parameters)):
            raise TypeError(f"Unexpected keyword {unknown[0]!r}. See help(gpumis.{function.__name__}).")
        return function(*arguments, **keywords)

    checked.__signature__ = signature  # type: ignore[attr-defined]
    checked.__annotations__ = {each.name: each.annotation for each in parameters}
    return checked


def _returns(annotation: Any, paragraph: re.Match[str] | None) -> str:
    kind = annotation.__name__ if inspect.isclass(annotation) else str(annotation)
    text = " ".join(paragraph[1].split()) if paragraph else _RESULTS[kind]
    return f"\n\nReturns\n-------\n{kind}\n    {text[0].upper()}{text[1:]}"


def documented(function: Documented) -> Documented:
    """Write the sections Parameters and Returns. The source gives only what has no shared text."""
    text = inspect.cleandoc(function.__doc__ or "")
    entries = dict(_TEXTS)
    if options := inspect.signature(function).parameters.get("options"):
        (group,) = get_args(options.annotation)
        entries |= {name: option.text for name, option in declared(group).items()}
        function = cast(Documented, _with_keywords(function, group))
    if section := _OWN_PARAMETERS.search(text):
        entries |= dict(re.findall(r"(?m)^(\w+)\n    (.*(?:\n    .*)*)", section[1]))
        text = text.replace(section[0], "")
    if not text:  # python -OO drops docstrings
        return function
    signature = inspect.signature(function)
    sections = "\n\nParameters\n----------"
    sections += "".join(f"\n{name}\n    {entries[name]}" for name in signature.parameters if name != "self")
    if not inspect.isclass(function):
        sections += _returns(signature.return_annotation, _OWN_RESULT.search(text))
    function.__doc__ = _LATER_SECTIONS.sub(lambda _: sections, _OWN_RESULT.sub("", text), count=1)
    return function
