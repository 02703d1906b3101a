"""From the bytes of a text file to its cells: the encoding, the comments and the separator."""

import codecs
import csv
import re
from typing import NamedTuple

from gpumis.common import limits
from gpumis.common.errors import InputError, message, warn
from gpumis.tables.cells import OF_PROFILES, Line, as_number, is_index, too_many

_MARKS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)
# Full-width letters, a no-break space, and the marks that joined files leave inside.
_PLAIN = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | {0xA0: 0x20, 0x3000: 0x20, 0xFEFF: None}
_QUOTED = r'(?<![^\s,;|])"(?:[^"]|"")*"'
# A spreadsheet's #N/A or #DIV/0! is a rate that went wrong, and no comment.
_COMMENT = r"(?:^|(?<=[\s,;\d]))(?:#(?!N/A|[A-Z/0]+[!?])|//).*|^[ \t]*[%!].*|[ \t][%!][ \t].*"
# Between separators, a mark that is joined to what follows it is part of a name, as in clone #1.
_MARKED_NAME = r"(?:^|(?<=[,;\t|]))(?=[^,;\t|#/%!\n]*[^\W\deE])[^,;\t|#/%!\n]*(?:#|//)[^\s,;|]+"
_DECORATION = re.compile(r"[ \t,;|]*|\s*(sep=.|```\w*|[-=+|: ]{3,})\s*")
_COMMA_NUMBER = re.compile(r"[-+]?\d+(,\d+)?([eE][-+]?\d+)?")
_WORD = re.compile(r"[^\W\deE]")  # a letter that no number has
_APOSTROPHES = re.compile(r"^'(.*)'$")
_SAMPLE = 500  # lines from which the separator is guessed


def decoded(data: bytes) -> str:
    encoding = next((name for marks, name in _MARKS if data.startswith(marks)), None)
    head = data[:4096]
    if encoding is None and 8 * head.count(0) > len(head):  # in UTF-16 every digit has a zero byte
        encoding = "utf-16-be" if head[0::2].count(0) > head[1::2].count(0) else "utf-16-le"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        text = data.decode("latin-1")  # only labels can have the letters that this gets wrong
    if control := re.search("[\0-\x08]", text):
        line = 1 + text.count("\n", 0, control.start())
        raise InputError("line {} has a control character, so it is neither plain text nor a .npy file", line)
    text = text if text.isascii() else text.translate(_PLAIN)
    return re.sub(r"\r*\n|\r", "\n", text.rstrip("\x1a"))


def _commas_are_decimal(heads: list[str], lines: list[str]) -> bool:
    """As in 0,5 on each line, which a spreadsheet writes where it would put semicolons between columns."""
    words = [word for line in lines for word in line.split() if "," in word]
    if not all(map(_COMMA_NUMBER.fullmatch, words)) or (heads and heads[-1].count(",") == 1):
        return False
    if any(len(line.split()) > 1 or "," not in line or re.search(r",0\d", line) for line in lines):
        return True
    one_name = bool(heads) and len(heads[-1].split()) == 1
    if not one_name and is_index([as_number(line.partition(",")[0]) for line in lines], evenly=False):
        return False
    warn(message("The commas in the rates are read as decimal. If they part columns, give `bond_column`."))
    return True


def _separator(lines: list[str], wants_columns: bool) -> str:
    """From the lines that look like data, so that a title cannot mislead."""
    first = next((at for at, line in enumerate(lines) if not _WORD.search(line)), len(lines))
    if 2 * first > len(lines):  # every line has a label
        first = next((at for at, line in enumerate(lines) if re.search(r"\d[.,]\d", line)), len(lines) // 2)
    heads = lines[:first]
    body = lines[first:]
    marks = [mark for mark in ";\t|," if 2 * sum(mark in line.strip() for line in body) > len(body)]
    if not marks or (marks[0] == "\t" and not heads and re.search(r"\d\t\t+[\d.]", body[0])):
        return " "  # or tabs that only align
    if marks[0] != "," or (wants_columns and not any(" " in line.strip() for line in body)):
        return marks[0]
    return " " if _commas_are_decimal(heads, body) else ","


def _separator_of_header(lines: list[str]) -> str | None:
    """A header that names a column of profiles shows it, whatever marks their names contain."""
    for separator in ";\t,":
        cells = [cell.strip(' "') for cell in lines[0].split(separator)]
        if len(cells) > 1 and any(map(OF_PROFILES.fullmatch, cells)):
            return separator
    return None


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


def _without_comments(text: str, protected: str) -> list[str]:
    bare = re.sub(f"(?m)({protected})|{_COMMENT}", r"\1", text) if re.search("[#%!/]", text) else text
    return ["" if _DECORATION.fullmatch(line) else line for line in bare.split("\n")]


def _cells(line: str, separator: str) -> list[str]:
    try:
        return [cell for row in _rows([line], separator) for cell in row.cells]
    except InputError:  # a comment may hold anything
        return []


class Text(NamedTuple):
    lines: list[Line]  # that hold cells
    header: list[str]  # the cells of the comment above them, where NumPy puts a header
    comments: list[Line]  # every line that has one, with its cells as they were before it was cut
    separator: str = ""


def split(text: str, wants_columns: bool, separator: str | None = None) -> Text:
    """The `separator` is guessed, unless an earlier piece of the file has shown it."""
    if re.fullmatch(r"\s*[\[(][^\[\]]*[\])]\s*", text) and not _WORD.search(text):
        text = " ".join(text.strip()[1:-1].split())  # a printed list
    if text.count("\n") > 2 * limits.MAX_BOND_RATES + 1000:
        raise too_many(limits.MAX_BOND_RATES)
    lines = _without_comments(text, f"{_QUOTED}|{_MARKED_NAME}" if re.search("#|//", text) else _QUOTED)
    filled = [index for index, line in enumerate(lines) if line]
    if not filled:
        raise InputError("it holds no numbers" if text.strip() else "it is empty")
    sample = [lines[index] for index in filled[:_SAMPLE]]
    separator = separator or _separator_of_header(sample)
    separator = separator or _separator([re.sub(_QUOTED, "0.0", line) for line in sample], wants_columns)
    if separator == " ":
        lines = _without_comments(text, _QUOTED)
    written = text.split("\n")
    above = [line.lstrip("#%!/ \t") for line in written[: filled[0]] if line.strip()]
    header = [cell.strip(" \"'") for cell in above[-1].split(separator.strip() or None)] if above else []
    comments = [
        Line(number, _cells(whole, separator))
        for number, (whole, bare) in enumerate(zip(written, lines, strict=True), 1)
        if whole != bare and not _DECORATION.fullmatch(whole)
    ]
    return Text(_without_apostrophes(_rows(lines, separator)), header, comments, separator)
