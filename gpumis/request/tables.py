"""The tables of a run: what the options decide about each, and the line that says how it was read."""

import os
import re
from collections import Counter, defaultdict
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from gpumis.common import checks, limits
from gpumis.common.errors import InputError, printable, warn
from gpumis.common.options import SWEPT, TABLES, with_role
from gpumis.tables.cells import is_number
from gpumis.tables.format import Choices
from gpumis.tables.read import Rates
from gpumis.tables.sources import Reading, is_path, read_profiles, unpadded

SEPARATORS = {"comma": ",", "semicolon": ";", "tab": "\t", "space": " ", "bar": "|"}
_TIME = re.compile(r"time|dwell|wait|duration|residence|pause|^(t|tau)\b|[(\[_](m?s|sec|seconds?|min)[)\]]?$")
_NO_RATE = re.compile(r"^(log|ln)|energy|barrier|density|occupancy|count|reads|error|std|length")


def is_a_table(value: Any) -> bool:
    """A file or a DataFrame, as the value of a parameter."""
    if isinstance(value, str):  # which may be a number too, or a rate for each occupation
        is_numeric = all(map(checks.is_numeric_text, value.split(":")))
        return not is_numeric and os.path.exists(os.path.expanduser(value))
    return isinstance(value, os.PathLike) or (hasattr(value, "columns") and hasattr(value, "iloc"))


def entries_of(value: Any) -> list[Any]:
    """Those of an option that says how to read tables, as its flags spell them."""
    if isinstance(value, Mapping):
        return [f"{table}={choice}" for table, choice in value.items()]
    return list(value) if isinstance(value, list | tuple) else [value]


def _by_table(option: str, value: Any, tables: list[str]) -> dict[str, Any]:
    """An entry such as alpha=2 is for the table of that parameter, and any other for the first table."""
    by_table: dict[str, Any] = {}
    for entry in entries_of(value):
        table, is_named, choice = str(entry).partition("=")
        if not is_named or table not in tables:
            table, choice = tables[0], entry
        if by_table.setdefault(table, choice) != choice:
            refusal = "`{}` takes one value for {}, but is given {!s:.30} and {!s:.30}. The tables are {}."
            raise InputError(refusal, option, table, by_table[table], choice, ", ".join(tables))
    return by_table


def _separator(choice: Any) -> str:
    separator = (SEPARATORS | {r"\t": "\t"}).get(str(choice).lower(), choice)
    if separator not in SEPARATORS.values():
        raise InputError("`separator` must be one of {}, not {!r:.40}.", ", ".join(SEPARATORS), choice)
    return separator


def _names(choice: Any) -> Any:
    return "" if str(choice).lower() == "none" else choice or repr(choice)  # 0 is no column, and is refused


def parse_choices(profiles: str, options: Mapping[str, Any]) -> dict[str, Choices]:
    """For the option that has the `profiles`, and for each parameter that is a table."""
    parameters = {name: options[name] for name in SWEPT if name in options} | dict(
        options.get("parameters", {})
    )
    tables = [profiles, *(name for name, value in parameters.items() if is_a_table(value))]
    chosen: dict[str, dict[str, Any]] = {table: {} for table in tables}
    for option in (option for option in with_role(TABLES) if options.get(option) is not None):
        for table, choice in _by_table(option, options[option], tables).items():
            chosen[table][option] = choice
    if profiles not in ("site_rates", "bond_rates") and chosen[profiles]:
        refusal = "`{}` says how to read `site_rates` or `bond_rates`, which is missing."
        raise InputError(refusal, next(iter(chosen[profiles])))
    return {
        table: Choices(
            table,
            values=its.get("bond_column"),
            names=_names(its["profile_column"]) if "profile_column" in its else None,
            header_lines=checks.optional(checks.whole, "header_lines", its, 0, 10**6),
            separator=_separator(its["separator"]) if "separator" in its else None,
        )
        for table, its in chosen.items()
    }


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def _check_heading(heading: str) -> None:
    if re.search(r"rate|speed|per|/|-1", heading.lower()):
        return
    if _TIME.search(heading.lower()):
        warn(f"The column {heading!r} is read as rates. If it holds times, give their inverses.")
    elif _NO_RATE.search(heading.lower()):
        warn(f"The column {heading!r} is read as rates, though its name says that it holds none.")


def described(source: Any, reading: Reading) -> list[str]:
    """One line, or none for what is no table. It warns of a heading that is not that of rates."""
    if (form := reading.format) is None:
        return []
    _check_heading(form.headings[form.values])

    def title(column: int) -> str:
        return form.headings[column][:40] or f"{'row' if form.is_turned else 'column'} {column + 1}"

    parts = []
    if form.names is not None:
        parts.append(f"{_counted(len(reading.by_name), 'profile')} named by {title(form.names)}")
    parts.append(f"{form.chosen.option if form.chosen.is_by_name else 'rates'} from {title(form.values)}")
    parts += [f"positions from {title(column)}" for column in form.positions]
    parts.append(_counted(reading.rows, "column" if form.is_turned else "row"))
    if form.separator:
        parts.append(f"{_counted(form.header_lines, 'line')} of header")
    if len(form.headings) > 1 or form.is_turned:
        parts += [f"separated by {word}s" for word, mark in SEPARATORS.items() if mark == form.separator]
    return [printable(f"{source if is_path(source) else form.chosen.option}: {', '.join(parts)}")]


def _named(source: Any) -> Mapping[Any, Any] | None:
    """The rows of several profiles. Files are named by their stems, if those tell them apart."""
    if isinstance(source, Mapping):
        are_numbers = all(isinstance(name, int | np.integer) for name in source)
        named = {(int if are_numbers else str)(name): row for name, row in source.items()}
        if not named or len(named) < len(source):
            raise InputError("it needs at least one profile, and another name for each")
        return named
    if "profile" in getattr(source, "dims", ()) and source.ndim == 2:
        rows = source.transpose("profile", ...).to_numpy().astype(float)
        return dict(zip(source["profile"].to_numpy().tolist(), map(unpadded, rows), strict=True))
    if isinstance(source, xr.DataArray) and source.ndim == 2 and min(source.shape) > 1:
        warn(f"The rates have no dimension named profile, so they are read as rows along {source.dims[0]}.")
    if not isinstance(source, list | tuple) or not source:
        return None
    if all(is_path(each) and not is_number(str(each).strip()) for each in source):
        stems = [Path(str(file).removesuffix(".gz")).stem for file in source]
        counts = Counter(stems)
        return {
            stem if counts[stem] == 1 else str(file): file for stem, file in zip(stems, source, strict=True)
        }
    if all(map(checks.is_several, source)) and len(set(map(len, source))) > 1:
        return dict(enumerate(source))
    return None


def _source_of(name: Any, row: Any) -> str:
    return str(row) if is_path(row) else f"the profile {name!s:.60}"


def read_all(source: Any, chosen: Choices) -> tuple[dict[Any, Rates], list[str]]:
    """The profiles of one source or of several, and a line for each format among those."""
    rows = None if is_path(source) else _named(source)
    if rows is None:
        reading = read_profiles(source, chosen)
        return reading.by_name, described(source, reading)
    if len(rows) > limits.MAX_POINTS:
        raise InputError("it has {} profiles, and the limit is {}", len(rows), limits.MAX_POINTS)
    profiles = {}
    alike = defaultdict(list)
    for name, row in rows.items():
        try:
            reading = read_profiles(row, chosen)
            if len(reading.by_name) > 1:
                raise InputError("it holds several profiles, where one is expected")
        except InputError as error:
            raise InputError("in {}, {}", _source_of(name, row), error.message) from None
        (profiles[name],) = reading.by_name.values()
        alike[reading.format].append(name)
    lines = []
    for form, names in alike.items():
        first = _source_of(names[0], rows[names[0]])
        sources = f"{first} and {len(names) - 1} more" if len(names) > 1 else first
        count = sum(len(profiles[name].values) for name in names)
        lines += described(sources, Reading(dict.fromkeys(names), form, count))
    return profiles, lines
