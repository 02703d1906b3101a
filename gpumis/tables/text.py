"""From the bytes of a text file to its cells: the encoding, the comments and the separator."""

import csv
import re
from contextlib import suppress
from typing import NamedTuple

from gpumis.common import limits
from gpumis.common.errors import InputError, message, warn
from gpumis.tables.cells import OF_IDS, OF_PROFILES, Line, as_number, is_index
from gpumis.tables.format import Choices

_ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "iso8859-1"]
# Full-width letters, a no-break space, and the marks that joined files leave inside.
_PLAIN = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | {0xA0: 0x20, 0x3000: 0x20, 0xFEFF: None}
_QUOTED = r'(?<![^\s,;|])"(?:[^"]|"")*"'
# A spreadsheet's #N/A, #NV or #DIV/0!, in any language, is a cell that went wrong, and no comment.
_ERROR = r"(?:NV|YOK|HI.NYZIK|NEN._\w+|[^\Wa-z]/[^\Wa-z])\b|[^\s,;|#a-z]+[!?]|###+[,;\t]+[^,;\t\n]"
_COMMENT = rf"(?:^|(?<=[\s,;\d]))(?:#(?!{_ERROR})|//).*|^[ \t]*[%!].*|[ \t][%!][ \t].*"
# Between separators, a mark that is joined to what follows it is part of its cell, as in clone #1.
_MARKED_NAME = r"(?:^|(?<=[,;\t|]))(?=[^,;\t|#/%!\n]*[^\W\deE])[^,;\t|#/%!\n]*(?:#|//)[^\s,;|]+"
_MARKED_CELL = r"(?<=(?P<mark>[,;\t|]))(?:#|//)[^\s,;|]*(?=(?P=mark)[^ ])"
_DECORATION = re.compile(r"[ \t]*|[ ,]*|[ ;]*|[ |]*|\s*(sep=.|```\w*|[-=+|: ]{3,})\s*")
_COMMA_NUMBER = re.compile(r"[-+]?\d+(,\d+)?([eE][-+]?\d+)?")
_WORD = re.compile(r"[^\W\deE]")  # a letter that no number has
_APOSTROPHES = re.compile(r"^'(.*)'$")


def text_of(data: bytes) -> str:
    """In whichever encoding it has."""
    import chardet

    data = data.rstrip(b"\x1a")  # with which DOS ends a file
    encoding = chardet.detect(data, max_bytes=len(data) + 1, include_encodings=_ENCODINGS)["encoding"]
    try:
        return data.decode(encoding or "")
    except (LookupError, UnicodeError):
        raise InputError("it is no plain text, but perhaps a spreadsheet. Save it as CSV in UTF-8") from None


def decoded(data: bytes) -> str:
    """As plain text, with a line feed at the end of each line."""
    text = text_of(data)
    if control := re.search("[\0-\x08]", text):
        line = 1 + text.count("\n", 0, control.start())
        raise InputError("line {} has a control character. Save it as CSV in UTF-8", line)
    text = text if text.isascii() else text.translate(_PLAIN)
    if re.fullmatch(r"\s*[\[(][^\[\]]*[\])]\s*", text) and not _WORD.search(text):
        return " ".join(text.strip()[1:-1].split())  # a printed list
    return re.sub(r"\r*\n|\r", "\n", text)


def _commas_are_decimal(heads: list[str], lines: list[str]) -> bool:
    """As in 0,5 on each line, which a spreadsheet writes where it would put semicolons between columns."""
    words = [word for line in lines for word in line.split() if "," in word]
    if not all(map(_COMMA_NUMBER.fullmatch, words)) or (heads and heads[-1].count(",") == 1):
        return False
    if any(len(line.split()) > 1 or "," not in line or re.search(r",0\d", line) for line in lines):
        return True
    one_name = bool(heads) and len(heads[-1].split()) == 1
    are_decimal = one_name or not is_index([as_number(line.split(",")[0]) for line in lines], evenly=False)
    doubt = "The commas in the rates are read as {}, as by `separator` {}. Or give it {}."
    warn(message(doubt, *(("decimal", "space", "comma") if are_decimal else ("columns", "comma", "space"))))
    return are_decimal


def guess_separator(text: str, chosen: Choices) -> str:
    """From the lines that look like data, so that a title cannot mislead."""
    lines = _without_comments(text[: 2**20], ",")[max((chosen.header_lines or 0) - 1, 0) :]
    lines = [line for line in lines if line][:500]
    for separator in ";\t," if lines else "":
        cells = [cell.strip(' "') for cell in lines[0].split(separator)]
        if len(cells) > 1 and any(OF_PROFILES.fullmatch(cell) or OF_IDS.fullmatch(cell) for cell in cells):
            return separator  # whatever marks the names contain
    lines = [re.sub(_QUOTED, "0.0", line) for line in lines]
    first = next((at for at, line in enumerate(lines) if not _WORD.search(line)), len(lines))
    if 2 * first > len(lines):  # every line has a label
        first = next((at for at, line in enumerate(lines) if re.search(r"\d[.,]\d", line)), len(lines) // 2)
    heads, body = lines[:first], lines[first:]
    marks = [mark for mark in ";\t|," if 2 * sum(mark in line.strip() for line in body) > len(body)]
    if not marks or (marks[0] == "\t" and not heads and re.search(r"\d\t\t+[\d.]", body[0])):
        return " "  # or tabs that only align
    wants_columns = chosen.is_by_name or chosen.values is not None or bool(chosen.names)
    if marks[0] != "," or (wants_columns and not any(" " in line.strip() for line in body)):
        return marks[0]
    return " " if _commas_are_decimal(heads, body) else ","


def _rows(lines: list[str], separator: str) -> list[Line]:
    if separator == " ":
        lines = [" ".join(line.split()) for line in lines]
    reader = csv.reader((line + "\n" for line in lines), delimiter=separator, skipinitialspace=True)
    rows = []
    number = 1
    try:
        for cells in reader:
            if any(re.search(r"\d\n", cell) for cell in cells):
                raise csv.Error("a quotation mark is not closed")
            if cells:
                rows.append(Line(number, [cell.strip() for cell in cells]))
            number = reader.line_num + 1
    except csv.Error as error:
        raise InputError("line {} cannot be read: {}", number, error) from None
    return rows


def _without_apostrophes(rows: list[Line]) -> list[Line]:
    """Where they quote cells in every row, as Python prints text. Elsewhere they belong to a name."""
    if not all(any(map(_APOSTROPHES.fullmatch, row.cells)) for row in rows[1:] or rows):
        return rows
    return [Line(row.number, [_APOSTROPHES.sub(r"\1", cell) for cell in row.cells]) for row in rows]


def _without_comments(text: str, separator: str) -> list[str]:
    has_marked_cells = separator != " " and re.search("#|//", text)
    protected = f"{_QUOTED}|{_MARKED_NAME}|{_MARKED_CELL}" if has_marked_cells else _QUOTED
    bare = re.sub(f"(?m)({protected})|{_COMMENT}", r"\1", text) if re.search("[#%!/]", text) else text
    return ["" if _DECORATION.fullmatch(line) else line for line in bare.split("\n")]


class Text(NamedTuple):
    lines: list[Line]  # that hold cells
    header: list[str]  # the cells of the comment above them, where NumPy puts a header
    comments: list[Line]  # every line that has one, with its cells as they were before it was cut
    separator: str = ""  # none for an array


def split(text: str, separator: str) -> Text:
    if len(text) > limits.MAX_RATE_FILE_BYTES or text.count("\n") > 2 * limits.MAX_BOND_RATES + 1000:
        refusal = "it has more than the limit of {:g} rates or {:g} MB for one profile"
        raise InputError(refusal, limits.MAX_BOND_RATES, limits.MAX_RATE_FILE_BYTES / 1e6)
    lines = _without_comments(text, separator)
    written = text.split("\n")
    first = next((index for index, line in enumerate(lines) if line), 0)
    above = [line.lstrip("#%!/ \t") for line in written[:first] if line.strip()]
    header = [cell.strip(" \"'") for cell in above[-1].split(separator.strip() or None)] if above else []
    comments = []
    for number, (whole, bare) in enumerate(zip(written, lines, strict=True), 1):
        if whole != bare and not _DECORATION.fullmatch(whole):
            with suppress(InputError):  # a comment may hold anything
                comments += [Line(number, row.cells) for row in _rows([whole], separator)]
    return Text(_without_apostrophes(_rows(lines, separator)), header, comments, separator)
