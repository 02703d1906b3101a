"""Files of bond rates, as people keep them."""

import gzip
import io

import numpy as np
import pytest

from gpumis import InputError, limits
from gpumis.tables import read_rates

RATES = [0.5, 1.25, 2.0]
CODONS = "index,codon,rate\n1,AUG,0.5\n2,GCU,1.25\n3,UUA,2\n"


def saved(array):
    np.save(file := io.BytesIO(), array)
    return file.getvalue()


@pytest.fixture
def read(tmp_path):
    def from_contents(contents, column=None):
        (tmp_path / "rates").write_bytes(contents if isinstance(contents, bytes) else contents.encode())
        return read_rates(tmp_path / "rates", column).tolist()

    return from_contents


@pytest.mark.parametrize(
    "contents",
    [
        *(
            "0.5\n1.25\n2\n",
            "0.5\r\n\r\n1.25\r\n2",
            "0.5\r1.25\r2",
            "5e-1\n1.25D0\n+2.\n",
            "0.5,\n1.25,\n2,\n",
        ),
        *(
            "0.5 1.25 2",
            "0.5,1.25,2,",
            "0,5;1,25;2",
            "[0.5, 1.25, 2]",
            "rate\t0.5\t1.25\t2",
            "1,2,3\n0.5,1.25,2",
        ),
        *("0,5\n1,25\n2\n", "rate\n0,5\n1,25\n2,00\n", "1 0,5\n2 1,25\n3 2\n", '"0,5"\n"1,25"\n"2"\n'),
        *(
            "AUG,GCU,UUA\n0.5,1.25,2\n",
            "0.5,AUG\n1.25,GCU\n2,UUA\n",
            '"AUG","0.5"\n"G\nCU","1.25"\n"UUA","2"\n',
        ),
        *(
            ",0\n0,0.5\n1,1.25\n2,2\n",
            "# i rate\n1 0.5 # slow\n% note\n2 1.25\n3 2\n",
            "Gene 12\n0.5\n1.25\n2\n",
        ),
        "Rates of gene 12, run 3\n\n" + CODONS,
        'Hop rates\n""\nrate\n0.5\n1.25\n2\n',
        "Hop rates\ncodon rate\nAUG 0.5\nGCU 1.25\nUUA 2\n",
        "sep=;\nTitle;;\n" + CODONS.replace(",", ";").replace(".", ",") + ";;\n",
        CODONS.replace("rate\n", "rate\n-,-,1/s\n"),
        CODONS.replace("rate\n", "rate\n,,-\n"),
        *(
            CODONS.encode(encoding)
            for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
        ),
        CODONS.replace("codon", "cod\xf3n").encode("cp1252"),
        gzip.compress(CODONS.encode(), mtime=0),
        *(saved(array) for array in (RATES, np.float32([RATES]), np.c_[1:4, RATES])),
    ],
    ids=repr,
)
def test_the_same_as_a_clean_file(contents, read):
    assert read(contents) == RATES


@pytest.mark.parametrize(
    ("contents", "cause"),
    [
        ("# note\n0.5\n-1\n2\n", "line 3 has a negative rate"),
        ("0.5\nabc\n2\n", "line 2 has 'abc'"),
        ("nan\n1\n2\n", "line 1 has 'nan'"),
        ("rate\nabc\n1\n2\n", "line 2 has 'abc'"),
        (CODONS.replace("0.5", ""), "line 2 has an empty rate"),
        (CODONS.replace("0.5", "#DIV/0!"), "line 2 has '#DIV/0!'"),
        ("codon,rate\nAUG,abc\nGCU,1.25\nUUA,2\n", "line 2 has 'abc'"),
        ("0.5,,2", "line 1, entry 2, has an empty rate"),
        ("1,0.5\n2,1.25\n4,2\n5,1\n", "does not count on at line 3"),
        ("AUG,0.5\nGCU,1.25\nUUA,2\nTotal,3.75\n", "line 4 sums up"),
        ("i,wild,mutant\n1,0.5,1\n2,1.25,3\n3,2,0.1\n", r"2 \(wild\) and 3 \(mutant\).*`bond_column`"),
        ("site\n0\n1\n2\n3\n", "look like an index"),
        ("0\n0.5\n1.25\n2.0\n", "line 1 may be a closed bond, or the header that pandas.*`bond_column`"),
        ('""\n1.25\n2.0\n', "line 1 has an empty rate"),
        ('rate\n""\n1.25\n2.0\n', "line 2 has an empty rate"),
        ('k\n""\n""\n1.25\n2.0\n', "line 2 has an empty rate"),
        ('0.5\n""\n2.0\n""\n', "line 2 has an empty rate"),
        (CODONS.replace("AUG", "AUG\0"), "line 2 has a control character"),
        ("1,\n2,\n3,\n4,\n", "line 1 has an empty rate"),
        ("", "empty"),
        (b"PK\x03\x04", "spreadsheet"),
        (saved([1, np.nan]), "row 2 has 'nan'"),
        (saved(RATES)[:-3], "no plain NumPy array"),
    ],
    ids=repr,
)
def test_a_fault_is_named(contents, cause, read):
    with pytest.raises(InputError, match=cause):
        read(contents)


def test_a_column_by_name_or_number(read):
    table = "i,wild,mutant\n1,1,0.5\n2,3,1.25\n3,0.1,2\n"
    assert read(table, "Mutant") == read(table, 3) == read(table, "3") == RATES
    with pytest.raises(InputError, match="names no single column"):
        read(table, "other")


@pytest.mark.parametrize(
    ("title", "is_doubtful"),
    [("about 0.5", True), ('Hop rates\n""', True), ("Gene 12", False), ("rate", False)],
)
def test_a_title_that_could_be_a_rate_is_noted(title, is_doubtful, read, caplog):
    assert read(f"{title}\n0.5\n1.25\n2\n") == RATES
    assert ("is read as a title" in caplog.text) == is_doubtful


def test_the_first_bond_may_be_closed(read):
    for contents in ("0.0\n0.5\n1.25\n2.0\n", "0\n0.5\n1.25\n2\n", "rate\n0\n0.5\n1.25\n2.0\n"):
        assert read(contents) == [0, *RATES]
    assert read("0\n0.5\n1.25\n2.0\n", 1) == [0, *RATES]


@pytest.mark.parametrize("separator", ["\n", ",", " "])
def test_the_size_limit(separator, read):
    with pytest.raises(InputError, match="more than the limit"):
        read(separator.join(["0.5"] * (limits.MAX_BOND_RATES + 2000)))


def test_arrays():
    assert read_rates(np.float32([0.1, 1.3])).tolist() == [0.1, 1.3]
    for wrong in ([1, None], np.ma.array([1, 2], mask=[0, 1]), 3, [[1, 2], [3]], [1j, 2]):
        with pytest.raises(InputError, match="bond_rates"):
            read_rates(wrong)
