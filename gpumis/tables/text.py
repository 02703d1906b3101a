"""From the bytes of a text file to its cells: the encoding, the comments and the separator."""

import codecs
import csv
import logging
import re
from collections import Counter

from gpumis import limits
from gpumis.errors import InputError
from gpumis.tables.columns import Line, Table, as_number, is_index, too_many

_log = logging.getLogger("gpumis")
_MARKS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)
# A spreadsheet's #N/A or #DIV/0! is a rate that went wrong, and no comment.
_COMMENT = re.compile(r"(?:^|(?<=[\s,;\d]))(?:#(?!N/A|[A-Z/0]+[!?])|//).*|^\s*[%!].*|\s[%!]\s.*")
_COMMA_NUMBER = re.compile(r"[-+]?\d+(,\d+)?([eE][-+]?\d+)?")
# Full-width letters, a no-break space, and the marks that joined files leave inside.
_PLAIN = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | {0xA0: 0x20, 0x3000: 0x20, 0xFEFF: None}
_SAMPLE = 500  # lines from which the separator is guessed


def decoded(data: bytes) -> str:
    encoding = next((name for marks, name in _MARKS if data.startswith(marks)), None)
    # In UTF-16 every digit has a zero byte. A stray one is damage.
    if encoding is None and 8 * (head := data[:4096]).count(0) > len(head):
        encoding = "utf-16-be" if head[0::2].count(0) > head[1::2].count(0) else "utf-16-le"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        text = data.decode("latin-1")  # only labels can have the letters that this gets wrong
    if control := re.search("[\0-\x08]", text):
        line = 1 + text.count("\n", 0, control.start())
        raise InputError(f"line {line} has a control character, so it is neither plain text nor a .npy file")
    if not re.search(r"\d", text):
        raise InputError("it holds no numbers" if text.strip() else "it is empty")
    return (text if text.isascii() else text.translate(_PLAIN)).rstrip("\x1a")


def _cells(line: str, separator: str) -> list[str]:
    if separator == " ":
        return [cell.strip("\"'") for cell in re.findall(r'"[^"]*"|\S+', line)]
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True)) if '"' in line else None
    except csv.Error:
        cells = None
    return [cell.strip().strip("'") for cell in cells or line.split(separator)]


def _commas_are_decimal(heads: list[str], lines: list[str]) -> bool:
    """As in 0,5 on each line, which a spreadsheet writes where it would put semicolons between columns."""
    words = [word for line in lines for word in line.split() if "," in word]
    if not all(map(_COMMA_NUMBER.fullmatch, words)) or any(head.count(",") == 1 for head in heads[-1:]):
        return False
    if any(len(line.split()) > 1 or "," not in line or re.search(r",0\d", line) for line in lines):
        return True
    one_name = bool(heads) and len(heads[-1].split()) == 1
    if not one_name and is_index([as_number(line.partition(",")[0]) for line in lines], evenly=False):
        return False
    _log.warning(
        "The commas in the bond rates are read as decimal commas. If they part two columns, give "
        "`bond_column`."
    )
    return True


def _separator(lines: list[str], wants_columns: bool) -> str:
    """From the lines that end as data does, so that a title cannot mislead."""
    sample = [re.sub(r'"[^"]*"', "0.0", line) for line in lines[:_SAMPLE]]
    first = next((at for at, line in enumerate(sample) if not re.search(r"[^\W\deE]", line)), None)
    if first is None or 2 * first > len(sample):  # every line has a label
        first = next((at for at, line in enumerate(sample) if re.search(r"\d[.,]\d", line)), len(sample) // 2)
    heads, body = sample[:first], sample[first:]
    for mark in ";\t|,":
        if 2 * sum(mark in (line.strip() if mark == "\t" else line) for line in body) > len(body):
            if mark == "\t" and any(re.search(r"\d\t\t+[\d.]", line) for line in body[:1]) and not heads:
                return " "  # tabs that only align
            if mark != "," or (wants_columns and not any(" " in line.strip() for line in body)):
                return mark
            return " " if _commas_are_decimal(heads, body) else mark
    return " "


def split(text: str, wants_columns: bool) -> Table:
    if re.fullmatch(r"\s*[\[(][^\[\]]*[\])]\s*", text) and not re.search(r"[^\W\deE]", text):
        text = " ".join(text.strip()[1:-1].split())  # a printed list
    if max(text.count("\n"), text.count("\r")) > 2 * limits.MAX_BOND_RATES + 1000:
        raise too_many()
    # A line break inside a quoted label moves to the end of its line, which keeps the numbers of the others.
    text = (
        re.sub(r'(?m)^([^"\n]*(?:"[^"\n]*"[^"\n]*)*"[^"\r\n]*)\r?\n([^"\n]*"[^\r\n]*)', r"\1 \2\n", text)
        if '"' in text
        else text
    )
    kept, comment = [], ""
    for number, line in enumerate(re.split(r"\r*\n|\r", text), 1):
        bare = _COMMENT.sub("", line) if re.search("[#%!/]", line) else line
        if bare.strip(" \t,;|") and not re.fullmatch(r"\s*(sep=.|```\w*|[-=+|: ]{3,})\s*", bare):
            kept.append((number, bare))
        elif line.strip() and not kept:
            comment = line.lstrip("#%!/ \t")
    if not kept:
        raise InputError("it holds no numbers")
    if len(kept) > limits.MAX_BOND_RATES + 1000:
        raise too_many()
    separator = _separator([line for _, line in kept], wants_columns)
    if max(line.count(separator) for _, line in kept[:_SAMPLE]) > limits.MAX_BOND_RATES * (
        1 + 9 * (separator == " ")
    ):
        raise too_many()
    lines = [Line(number, _cells(line, separator)) for number, line in kept]
    # numpy.savetxt writes its header as a comment.
    names, width = _cells(comment, separator), Counter(len(line.cells) for line in lines).most_common(1)[0][0]
    return Table(lines, names if len(names) == width else None, "line")
