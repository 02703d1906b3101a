"""Files of bond rates, as people keep them."""

import gzip
import io
import itertools

import numpy as np
import pytest

import gpumis
from gpumis import InputError
from gpumis.common import limits
from gpumis.request import profiles

RATES = [0.5, 1.25, 2.0]
CODONS = "index,codon,rate\n1,AUG,0.5\n2,GCU,1.25\n3,UUA,2\n"


def read_rates(source, column=None):
    (rates,) = profiles.parse_profiles({"bond_rates": source, "bond_column": column}, seed=0).listed
    return rates.values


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
            "0.5\r\n1.25\r\n2\r\n\r\n",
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
        '"site #2",0.5\n"a // b",1.25\n"c % d",2\n',
        'codon,"rate % max"\nAUG,0.5\nGCU,1.25\nUUA,2\n',
        "rate\n1/s\n0.5\n1.25\n2\n",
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
        ("0\n0.5\n1.25\n2.0\n", "line 1 may be a closed bond, or the header of pandas.*`header_lines`"),
        ('""\n1.25\n2.0\n', "line 1 has an empty rate"),
        ('rate\n""\n1.25\n2.0\n', "line 2 has an empty rate"),
        ('k\n""\n""\n1.25\n2.0\n', "line 2 has an empty rate"),
        ('0.5\n""\n2.0\n""\n', "line 2 has an empty rate"),
        (CODONS.replace("AUG", "AUG\0"), "Save it as CSV in UTF-8"),
        ("1,\n2,\n3,\n4,\n", "line 1 has an empty rate"),
        ("rate\n=1/2\n0.7\n0.9\n", "line 2 has '=1/2'"),
        ("rate\n[0.5]\n0.7\n0.9\n", r"line 2 has '\[0.5\]'"),
        ("speed\n1/2\n0.7\n0.9\n", "line 2 has '1/2'"),
        *(
            (f"{first}\n0.7\n0.9\n", "line 1 has")
            for first in ("O.5", "l2", "(0.5)", "0.5 /s", "50%", "=A1", "-")
        ),
        ('"AUG,0.5\nGCU,1.25\nUUA,2\n', "line 1 cannot be read"),
        ("", "empty"),
        (b"PK\x03\x04", "spreadsheet"),
        (saved([1, np.nan]), "entry 2 is nan"),
        (saved(RATES)[:-3], "cannot be read"),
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
def test_a_title_that_could_be_a_rate_is_noted(title, is_doubtful, read, recwarn):
    assert read(f"{title}\n0.5\n1.25\n2\n") == RATES
    assert ("is read as a title" in " ".join(str(each.message) for each in recwarn)) == is_doubtful


def test_the_first_bond_may_be_closed(read):
    for contents in ("0.0\n0.5\n1.25\n2.0\n", "0\n0.5\n1.25\n2\n", "rate\n0\n0.5\n1.25\n2.0\n"):
        assert read(contents) == [0, *RATES]
    assert read("0\n0.5\n1.25\n2.0\n", 1) == [0, *RATES]


@pytest.mark.parametrize("separator", ["\n", ",", " "])
def test_the_size_limit(separator, read, monkeypatch):
    monkeypatch.setattr(limits, "MAX_BOND_RATES", 1000)
    with pytest.raises(InputError, match="more than the limit"):
        read(separator.join(["0.5"] * (limits.MAX_BOND_RATES + 2000)))


def test_arrays():
    assert read_rates(np.float32([0.1, 1.3])).tolist() == [0.1, 1.3]
    for wrong in ([1, None], np.ma.array([1, 2], mask=[0, 1]), 3, [[1, 2], 3], [1j, 2]):
        with pytest.raises(InputError, match="bond_rates"):
            read_rates(wrong)


@pytest.mark.parametrize("name", ["time", "dwell (ms)", "tau", "wait_s", "log_k"])
def test_a_column_that_holds_no_rates_is_read_with_a_warning(name, read):
    with pytest.warns(gpumis.ResultWarning, match="is read as rates"):
        assert read(f"codon,{name}\nAAA,0.1\nAAC,0.5\nAAG,0.25\n") == [0.1, 0.5, 0.25]


@pytest.mark.parametrize("count", [61, 64])
def test_a_look_up_table_of_codons_is_noticed(count, read):
    codons = ["".join(letters) for letters in itertools.product("ACGU", repeat=3)][:count]
    with pytest.warns(gpumis.ResultWarning, match="look-up table"):
        assert len(read("".join(f"{codon},0.5\n" for codon in codons))) == count


def test_a_first_rate_that_multiplies_the_entry_is_named(command):
    np.savetxt("rates.dat", [5, 1, 1, 1])
    line = "ensemble steady --k 1 --bond-rates rates.dat --alpha 0.2 --beta 1 --t-max 10"
    assert "at rate 1, not 0.2. If each number is the rate at which a site is left" in command(line)[2]
    assert "multiplies the entry" not in command(f"{line} -L 5")[2]
