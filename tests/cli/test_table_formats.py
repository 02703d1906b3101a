"""What is concluded about a table is said, and an option decides each part of it."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import said_by

from gpumis import InputError
from gpumis.request import profiles

TWO_GENES = {"ga": [1, 1], "gb": [1, 1]}


@pytest.fixture
def file(tmp_path, monkeypatch):
    """Rows are parted by |."""
    monkeypatch.chdir(tmp_path)

    def written(text, name="t.csv", encoding="utf-8"):
        (tmp_path / name).write_bytes((text.replace("|", "\n") + "\n").encode(encoding))
        return name

    return written


def listed(source, **options):
    return profiles.parse_profiles({"site_rates": source, **options}, seed=0)


def rates(source, **options):
    found = listed(source, **options)
    return {
        name: each.values.tolist() for name, each in zip(found.names or [None], found.listed, strict=True)
    }


def alphas(source, genes=TWO_GENES, formats=None, **options):
    options = {"site_rates": genes, "alpha": source, **options}
    found = profiles.parse_profiles(options, seed=0)
    return profiles.for_each_profile("alpha", options, found, [] if formats is None else formats)


@pytest.mark.parametrize(
    ("text", "line"),
    [
        (
            "entrez_id,rate|1442,1|1442,1|7157,2|7157,2",
            "2 profiles named by entrez_id, rates from rate, 4 rows, 1 line of header, separated by commas",
        ),
        ("0.5|1|2", "rates from column 1, 3 rows, 0 lines of header"),
        (
            "Gene 12||pos;k|1;0,5|2;1|3;2",
            "rates from k, positions from pos, 3 rows, 3 lines of header, separated by semicolons",
        ),
        ("0.5 1 2", "rates from row 1, 3 columns, 0 lines of header, separated by spaces"),
    ],
)
def test_the_line(text, line, file):
    assert listed(file(text)).formats == (f"t.csv: {line}",)
    assert not said_by(listed, "t.csv")


def test_files_of_one_format_share_a_line(file):
    files = [file("rate|1|2", "a.dat"), file("1|2|3", "b.dat"), file("rate|1|2|3", "c.dat")]
    assert listed(files).formats == (
        "a.dat and 1 more: rates from rate, 5 rows, 1 line of header",
        "b.dat: rates from column 1, 3 rows, 0 lines of header",
    )
    assert listed(TWO_GENES).formats == ()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("entrez_id,rate|1442,1|1442,1|7157,2|7157,2", {1442: [1, 1], 7157: [2, 2]}),
        ("rate\tlocusID|1\t3|1\t3|2\t4", {3: [1, 1], 4: [2]}),
        ("locus,pos,speed|3,1,1|3,2,1|4,1,2|4,2,2", {3: [1, 1], 4: [2, 2]}),
        ("pos,zone,rate|1,1,1|2,1,1|3,2,0.5|4,2,0.5", {None: [1, 1, 0.5, 0.5]}),
        ("gene,class,rate|ga,#NV,1|ga,#YOK,2|gb,####,3|gb,Err:502,4", {"ga": [1, 2], "gb": [3, 4]}),
        ("gene,rate,note|ga,1|ga,2|gb,3|gb,4,slow", {"ga": [1, 2], "gb": [3, 4]}),
        ("rate\tlength|0.5\t3\t|1\t3\t|2\t3\t", {None: [0.5, 1, 2]}),
        ("codon rate|1 AUG 0.5|2 GCU 1|3 UUA 2", {None: [0.5, 1, 2]}),
        ("Rates|0.5,1|1.5,2|2,3", {None: [0.5, 1.5, 2]}),
        ("pos,rate|1,0.5", {None: [0.5]}),
        ("Hop rates|1.5 0.5", {None: [1.5, 0.5]}),
        ("Gene,YAL008W|pos,speed|1,0.5|2,3", {None: [0.5, 3]}),
    ],
)
def test_read_with_no_doubt(text, expected, file):
    assert rates(file(text)) == expected
    assert not said_by(rates, "t.csv")


def test_whole_numbers_of_a_dataframe_stay_names():
    frame = pd.DataFrame({"gene": [101, 101, 205, 205], "rate": [0.5, 1, 2, 3]})
    assert rates(frame) == {101: [0.5, 1], 205: [2, 3]}
    assert alphas(pd.DataFrame({"gene": [205, 101], "alpha": [0.2, 0.1]}), frame) == [0.1, 0.2]


@pytest.mark.parametrize("gap", ["n/a", "N/A", "n.d.", "-", "", "abc", "#NV", "#N/D", "#WERT!", "Err:502"])
@pytest.mark.parametrize(
    "text",
    [
        "gene,rate|ga,{}|ga,1|ga,1|gb,1|gb,1",
        "Gene;Rate|ga;{}|gb;1|gb;1|gc;1|gc;1",
        "gene rate|ga {}|ga 1|ga 1|gb 1|gb 1",
        "# no header|ga,{}|ga,1.5|ga,1|gb,1|gb,1",
        "codon\tk|AUG\t{}|GCU\t1|GCU\t2",
    ],
)
def test_a_first_rate_that_is_missing_is_no_header(text, gap, file):
    with pytest.raises(InputError, match="line 2 has"):
        rates(file(text.format(gap)))


@pytest.mark.parametrize(
    ("text", "option", "readings"),
    [
        ("speed|abc|1|2", "header_lines", {2: {None: [1, 2]}}),
        ("1,2,3|0.5,1,2", "header_lines", {1: {None: [0.5, 1, 2]}}),
        ("0,5|1,5|2,5|2,25", "separator", {"space": {None: [0.5, 1.5, 2.5, 2.25]}}),
        ("a,1|a,1|b,2|b,2", "profile_column", {1: {"a": [1, 1], "b": [2, 2]}, "none": {None: [1, 1, 2, 2]}}),
        (
            "zone,rate|1,1|1,1|2,3|2,3",
            "profile_column",
            {"none": {None: [1, 1, 3, 3]}, "zone": {1: [1, 1], 2: [3, 3]}},
        ),
        (
            "locus,rate|1442,1|1442,1|7157,3|7157,3",
            "profile_column",
            {1: {1442: [1, 1], 7157: [3, 3]}, "none": {None: [1, 1, 3, 3]}},
        ),
        ("size,k|2.5,NA|3.5,1|4,NA", "bond_column", {"size": {None: [2.5, 3.5, 4]}}),
        ("# 300|1|2", "header_lines", {1: {None: [1, 2]}}),
        ("Gene;Speed|ga;abc|gb;1|gb;2", "header_lines", {2: {None: [1, 2]}}),
        ("Gene,YAL008W|nt,speed|1,0.5|2,3", "header_lines", {2: {None: [0.5, 3]}}),
        ("Name;lacZ|locus;speed|g;0.5|g;3", "header_lines", {2: {None: [0.5, 3]}}),
        ("Length,2|AUG,0.5|GCU,3", "header_lines", {0: {None: [2, 0.5, 3]}, 1: {None: [0.5, 3]}}),
        ("1,5|2,5", "separator", {"comma": {None: [5, 5]}, "space": {None: [1.5, 2.5]}}),
        ("pos,k|1,1,5|2,2,5", "separator", {"comma": {None: [5, 5]}}),
        ("1,0.5", "bond_column", {1: {None: [1, 0.5]}, 2: {None: [0.5]}}),
        ('"","x"|"1",0.5', "bond_column", {1: {None: [1, 0.5]}, "x": {None: [0.5]}}),
        ("rate|0.5||2", "bond_column", {1: {None: [0.5, 2]}}),
    ],
)
def test_a_doubt_names_the_option_that_ends_it(text, option, readings, file):
    """The first reading is the guess."""
    assert option in said_by(rates, file(text))
    assert rates("t.csv") == next(iter(readings.values()))
    for choice, expected in readings.items():
        assert rates("t.csv", **{option: choice}) == expected
        assert not said_by(rates, "t.csv", **{option: choice})


@pytest.mark.parametrize(
    ("text", "expected", "line"),
    [
        ("gene,pos,k,sd|a,2,1,0.1|a,1,2,0.3|b,1,3,0.2", {"a": [1, 2], "b": [3]}, 3),
        ("gene,pos,k,sd|a,1,1,0.1|a,2,2,0.3|b,1,3,0.2|b,3,4,0.2", {"a": [1, 2], "b": [3, 4]}, 5),
        ("pos,k,sd|1,1,0.1|2,2,0.3|4,3,0.2", {None: [1, 2, 3]}, 4),
    ],
)
def test_choosing_a_column_does_not_hide_rows_out_of_order(text, expected, line, file):
    assert f"do not count on at line {line}" in said_by(rates, file(text), bond_column="k")
    assert rates("t.csv", bond_column="k") == expected


@pytest.mark.parametrize("gap", ["", "NA"])
def test_positions_never_stand_in_for_missing_rates(gap, file):
    with pytest.raises(InputError, match="look like an index"):
        rates(file(f"gene,pos,k|a,1,{gap}|a,2,{gap}"))


def test_marks_that_may_be_misread_are_named(file):
    assert "also in 1.500" in said_by(rates, file("pos;rate|1;1.500|2;2,5"))
    assert "longer than the header" in said_by(alphas, file("gene,alpha|ga,0,5|gb,0,25"))
    assert "Line 1, '0 1 2', is read as data" in said_by(
        rates, file("0,1,2|a,1,0.5|a,2,2.5|a,3,1|b,1,2|b,2,1")
    )


def test_an_array_whose_labels_are_not_used_is_named():
    array = xr.DataArray([[0.5, 1], [2, 3], [1.5, 2.5]], dims=("pos", "gene"), coords={"gene": ["a", "b"]})
    assert "no dimension named profile" in said_by(rates, array)
    assert rates(array.rename(gene="profile")) == {"a": [0.5, 2, 1.5], "b": [1, 3, 2.5]}


def test_a_header_of_numbers(file):
    table = file("pos,25,30|1,0.5,1|2,1.5,3|3,2,2")
    assert "header_lines" in said_by(rates, table, bond_column=2)
    assert rates(table, bond_column="30", header_lines=1) == {None: [1, 3, 2]}


@pytest.mark.parametrize(
    "text", ["0.5|#1.25|2", "0.5|% 1.25|2", "AUG,0.5|#GCU,1.25|UUA,2", "1 0.5|# 2 1|3 2"]
)
def test_a_comment_that_looks_like_data_is_named(text, file):
    assert "Line 2 is left out as a comment" in said_by(rates, file(text))
    assert rates("t.csv") == {None: [0.5, 2]}


def test_the_first_row_of_an_array():
    rows = [[1, 2, 3, 4, 5], [1, 1, 0.5, 1, 1]]
    assert "skipped as an index. Give `header_lines` 1, or 0 to keep it" in said_by(rates, rows)
    assert rates(rows) == rates(rows, header_lines=1) == {None: rows[1]}
    assert rates(rows, header_lines=0) == dict(enumerate(rows))
    assert rates([*rows, rows[1]], header_lines=1) == {0: rows[1], 1: rows[1]}
    assert rates(np.c_[1:4, [0.5, 1, 2]], header_lines=0) == {0: [1, 0.5], 1: [2, 1], 2: [3, 2]}


@pytest.mark.parametrize(
    "text",
    [
        "gene\tinit_rate|ga\t0.5\t|gb\t0.25\t",
        "gene\talpha\tbeta|ga\t0.5\t1\t|gb\t0.25\t2\t",
        "gene,alpha|gx,1|ga,0.5|gx,2|gb,0.25|gy,abc,d",
        "gene,class,alpha|ga,#NV,0.5|gb,smooth,0.25",
        "gene,alpha,beta|gx,,|ga,0.5,1|gb,0.25,2",
        "gene,length,alpha|ga,2,0.5|gb,2,0.25|gc,5,NA|gd,5,NA|ge,5,NA",
        "gene,init_rate|gc,NA|gd,NA|ge,NA|ga,0.5|gb,0.25",
        '"","gene","init_rate"|"1","ga",0.5|"2","gb",0.25',
        "symbol,locus,rate|X1,ga,0.5|X2,gb,0.25",
    ],
)
def test_a_table_of_alphas(text, file):
    assert alphas(file(text)) == [0.5, 0.25]
    assert not said_by(alphas, "t.csv")


@pytest.mark.parametrize("heading", ["initiation_time", "beta", "length"])
def test_a_column_that_may_be_no_alpha_is_named(heading, file):
    formats = []
    assert f"The column '{heading}' is read as alpha" in said_by(alphas, file(f"gene,{heading}|ga,1|gb,2"))
    assert alphas("t.csv", formats=formats) == [1, 2]
    assert f"named by gene, alpha from {heading}, 2 rows" in formats[0]


def test_columns_with_gaps_count_too(file):
    table = file("gene,length,init_rate|ga,2,0.1|gb,2,0.2|gc,5,NA|gd,5,NA|ge,5,NA")
    with pytest.raises(InputError, match="`bond_column` alpha=COLUMN"):
        alphas(table)
    for choice in ("alpha=init_rate", {"alpha": 3}):
        assert alphas(table, bond_column=choice) == [0.1, 0.2]


def test_two_columns_with_the_heading_alpha(file):
    with pytest.raises(InputError, match="no single column holds the values"):
        alphas(file("gene,alpha,alpha|ga,0.1,0.3|gb,0.2,0.4"))
    assert alphas("t.csv", bond_column="alpha=3") == [0.3, 0.4]


def test_a_value_that_is_no_number_is_named(file):
    with pytest.raises(InputError, match="line 2 has 'abc' for 'ga'"):
        alphas(file("gene,alpha|ga,abc|gb,0.2"))


def test_each_table_has_its_own_choices(file):
    genes = file("a title, 1|x;T=30;y|ga;1;5|ga;2;5|gb;3;5", "g.csv")
    table = file("1 2 3|7 gb 0.25|7 ga 0.5")
    options = {
        "header_lines": [2, "alpha=1"],
        "separator": [";", "alpha=space"],
        "bond_column": ["T=30", "alpha=3"],
        "profile_column": {"site_rates": "x", "alpha": 2},
    }
    assert alphas(table, genes, **options) == [0.5, 0.25]
    assert rates(genes, alpha=table, **options) == {"ga": [1, 2], "gb": [3]}


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"header_lines": -1}, "header_lines"),
        ({"header_lines": "alpha=1"}, "header_lines"),
        ({"header_lines": [0, 1]}, "takes one value for site_rates"),
        ({"header_lines": 9}, "no numbers"),
        ({"separator": "x"}, "must be one of comma"),
        ({"profile_column": 0}, "names no single column"),
        ({"site_rates": [1, 2], "separator": ","}, "takes no `separator`"),
        ({"site_rates": None, "header_lines": 1}, "which is missing"),
    ],
)
def test_a_choice_is_used_or_refused(options, cause, file):
    with pytest.raises(InputError, match=cause):
        profiles.parse_profiles({"site_rates": file("a,1|a,2|b,3|b,4"), **options}, seed=0)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_names_survive_an_encoding(encoding, file):
    name = "M\xfcller\u2019s" if encoding == "cp1252" else "\N{GREEK SMALL LETTER PSI}"
    assert rates(file(f"gene,rate|{name},1|{name},2|b,3", encoding=encoding)) == {name: [1, 2], "b": [3]}


def test_a_late_letter_decides_the_encoding(file):
    assert "\xe9" in rates(file("gene,rate|" + "a,1|" * 60_000 + "\xe9,2", encoding="cp1252"))


@pytest.mark.parametrize(
    "contents", [bytes(range(256)), b"PK\x03\x04\x14\0\0\0", "1\n2\n".encode("utf-16")[:-1]]
)
def test_what_is_no_text_is_refused(contents, tmp_path):
    (tmp_path / "t").write_bytes(contents)
    with pytest.raises(InputError, match="Save it as CSV in UTF-8"):
        rates(tmp_path / "t")
