"""Tables of many genes, and of a parameter for each: read as they were written, or refused."""

import csv
import io
import json
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import event, given, settings
from hypothesis import strategies as st
from support import assert_same, said_by

import gpumis
from gpumis import InputError
from gpumis.ensembles import STEADY
from gpumis.tables.format import Choices
from gpumis.tables.sources import read_profiles

GENES = {"a": [1, 0.5, 2], "b": [0.7, 1, 1, 3]}
QUICK = {"k": 1, "t_max": 50, "seed": 1}


def read(source, **columns):
    by_name = read_profiles(source, Choices("site_rates", **columns)).by_name
    return {name: rates.values.tolist() for name, rates in by_name.items()}


@pytest.fixture
def table(tmp_path):
    """Rows are parted by |."""

    def written(text):
        (tmp_path / "table.csv").write_text(text.replace("|", "\n") + "\n")
        return tmp_path / "table.csv"

    return written


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("gene,rate|psi,2|psi,1|psi',3|psi',4", {"psi": [2, 1], "psi'": [3, 4]}),
        ("gene,rate|clone #1,2|clone #1,1|clone #2,3|clone #2,4", {"clone #1": [2, 1], "clone #2": [3, 4]}),
        ("rate,gene|2,clone #1|1,clone #1|3,clone #2|4,clone #2", {"clone #1": [2, 1], "clone #2": [3, 4]}),
        ("gene,rate|'a',2|'a',1|'b',3|'b',4", {"a": [2, 1], "b": [3, 4]}),
        ('gene,rate|a,2|a,1|"#b",3|"#b",4', {"a": [2, 1], "#b": [3, 4]}),
        ("gene,rate|a,2|a,1|# a note|b,3 # slow|b,4", {"a": [2, 1], "b": [3, 4]}),
        ("gene,rate|CAT,2|CAT,1|ACT,3", {"CAT": [2, 1], "ACT": [3]}),
        ("locus,chrom,rate|x,I,2|x,I,1|y,I,3|y,I,4|z,II,5|z,II,6", {"x": [2, 1], "y": [3, 4], "z": [5, 6]}),
        (
            "gene,exon,pos,rate|g,e1,1,2|g,e1,2,1|g,e2,3,3|g,e2,4,4|h,e3,1,5|h,e3,2,6",
            {"g": [2, 1, 3, 4], "h": [5, 6]},
        ),
    ],
)
def test_read_as_written(text, expected, table):
    assert read(table(text)) == expected


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (
            "gene,transcript,rate|g,t1,2|g,t1,1|g,t2,2|g,t2,1|h,t3,2|h,t3,1",
            r"1 \(gene\) and 2 \(transcript\)",
        ),
        (
            "chrom,locus,rate|I,x,2|I,x,1|I,y,2|I,y,1|II,z,2|II,z,1",
            r"1 \(chrom\) and 2 \(locus\).*profile_column",
        ),
        ("gene,rate|a,2|a,1|b,3|b,4|a,5|a,6", "'a' comes back at line 6"),
        ("gene,rate|a,2|a,1|#b,3|#b,4|c,5|c,6", "line 4 may have a comment, or be a row of '#b'"),
        ("rate,gene|2,a|####,a|1,a|3,b|4,b", "line 3 has '####'"),
        ("rate,gene|2,a|#YOK,a|1,a|3,b|4,b", "line 3 has '#YOK'"),
        ("gene,rate|a,2|a,1|a,3|%b,3|%b,4", "line 5 may have a comment"),
        ("rate,gene|2,c # 1|1,c # 1|3,c # 2|4,c # 2", "line 2 may have a comment"),
        ("gene,pos,rate|a,1,2|a,2,1|a,5,3|a,9,4", "does not count on at line 4"),
        ("gene,pos,rate|a,1,2|a,2,1|a,5,3|a,9,4|b,1,1|b,2,1", "does not count on at line 4"),
        ("gene,initiation_rate|a,0.1|b,0.3|c,0.2", "one row for each name.*`alpha`"),
        ("gene,initiation_rate|a,0.1|b,0.3", "one row for each name"),
    ],
)
def test_refused(text, cause, table):
    with pytest.raises(InputError, match=cause):
        read(table(text))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (
            "gene,region,rate|g,utr,2|g,utr,1|g,cds,2|g,cds,1|h,cds,2|h,cds,1",
            "column 2 (region) divides them",
        ),
        ("a,2|a,1|b,3|b,4|a,5|a,6", "read as one chain"),
    ],
)
def test_warned(text, cause, table):
    assert cause in said_by(read, table(text))


def test_the_option_decides(table):
    file = table("gene,transcript,rate|g,t1,2|g,t1,1|g,t2,3|g,t2,4|h,t3,5|h,t3,6")
    assert read(file, names="transcript") == {"t1": [2, 1], "t2": [3, 4], "t3": [5, 6]}
    assert read(file, names="gene") == {"g": [2, 1, 3, 4], "h": [5, 6]}


def test_an_index_of_a_dataframe_is_read_too():
    rows = [(gene, at, rate) for gene, rates in GENES.items() for at, rate in enumerate(rates, 1)]
    frame = pd.DataFrame(rows, columns=["gene", "pos", "rate"])
    indexed = frame.set_index(["gene", "pos"])
    for source in (indexed, indexed["rate"], frame.set_index("gene"), frame.set_index("gene", drop=False)):
        assert read(source) == GENES
    assert read(frame["rate"][frame["gene"] == "b"]) == {None: GENES["b"]}


WORDS = (
    st.text("abeE01 #%!/'\",;|.-_=\N{GREEK SMALL LETTER PSI}", min_size=1, max_size=5)
    .map(str.strip)
    .filter(bool)
)
NAMES = WORDS | st.sampled_from(
    ["CAT", "AUG", "NA", "nan", "rate", "gene", "total", "s", "1", "2", "1.5", "#N/A"]
)


IDS = st.integers(0, 9).map(str) | st.integers(100, 10**10).map(str)
GAPS = st.sampled_from(["", "", "NA", "n/a", "NaN", "-", "?", "n.d.", "NULL"])
ERRORS = st.sampled_from(["#N/A", "#NV", "#N/D", "#DIV/0!", "#WERT!", "#NAME?", "#YOK", "####", "Err:502"])


@st.composite
def long_tables(draw):
    """The text, its profiles, and whether one of its rates is missing."""
    names = draw(st.sampled_from([NAMES, IDS]))
    lengths = draw(st.dictionaries(names, st.integers(1, 6), min_size=2, max_size=5))
    rate = st.integers(1, 9999).map(lambda n: n / 1000) | st.integers(1, 3)
    genes = {name: draw(st.lists(rate, min_size=size, max_size=size)) for name, size in lengths.items()}
    further = draw(st.lists(st.sampled_from(["pos", "codon", "note", "reads", "chrom"]), unique=True))
    header = draw(st.permutations(["gene", "rate", *further]))
    rows = []
    for name, rates in genes.items():
        chrom = draw(st.sampled_from(["I", "II", "3"]))
        for at, rate in enumerate(rates, 1):
            row = {"gene": name, "rate": rate, "pos": at, "chrom": chrom}
            row["reads"] = draw(st.integers(0, 50) | GAPS | ERRORS)
            row["codon"] = draw(st.sampled_from(["AUG", "GCU"]) | GAPS)
            row["note"] = draw(WORDS | GAPS | ERRORS)
            rows.append(row)
    lacks_a_rate = draw(st.integers(0, 3)) == 3
    if lacks_a_rate:
        draw(st.sampled_from(rows))["rate"] = draw(GAPS | ERRORS | st.just("abc"))
    # With a row for each name, an id may as well belong to a site.
    has_ids = names is IDS and len(rows) > len(genes)
    heading = draw(st.sampled_from(["gene", "Gene ID", *["entrez_id"] * 2 * has_ids]))
    spelled = draw(st.sampled_from([str, str.title]))
    writer = csv.writer(text := io.StringIO(), delimiter=draw(st.sampled_from(",;\t")), lineterminator="\n")
    writer.writerow([spelled(heading if column == "gene" else column) for column in header])
    ending = draw(st.sampled_from([[], [], [""]]))
    writer.writerows([row[column] for column in header] + ending for row in rows)
    return text.getvalue(), genes, lacks_a_rate


@settings(max_examples=int(os.environ.get("GPUMIS_EXAMPLES", 400)))
@given(long_tables())
def test_any_long_table_is_read_as_written_or_refused(tmp_path_factory, case):
    text, genes, lacks_a_rate = case
    file = tmp_path_factory.getbasetemp() / "random.csv"
    file.write_text(text, encoding="utf-8")
    try:
        by_name = read(file)
    except InputError:
        event("refused, with a missing rate" if lacks_a_rate else "refused")
        return
    assert not lacks_a_rate
    assert {str(name): rates for name, rates in by_name.items()} == genes


def test_a_rate_of_zero_is_named_with_its_line(table):
    file = table("gene,rate|a,2|a,1|b,3|b,4|b,0")
    assert "0 at line 6, in the profile b" in said_by(STEADY.design, site_rates=file, alpha=1, footprint=2)
    file = table("gene,rate|a,2|a,1|b,3|b,0|b,1")
    with pytest.raises(InputError, match=r"profile b: .*bulk.*0 at line 5"):
        STEADY.design(site_rates=file, alpha=1, footprint=2)


def test_a_gene_with_two_particles_on_a_site_is_warned_of():
    assert "For the TASEP give `k` 1" in said_by(STEADY.design, site_rates=GENES, alpha=0.2)
    for said in ({"k": 1}, {"k": 2}, {"footprint": 2}):
        assert not said_by(STEADY.design, site_rates=GENES, alpha=0.2, **said)


def test_the_advice_for_unequal_lengths_works():
    said = said_by(STEADY.design, bond_rates=GENES, k=1, alpha=0.2, beta=1)
    assert "use `site_rates`" in said
    assert "`L`" not in said


ALPHAS = {"b": 0.3, "unused": 9, "a": 0.1}


@pytest.mark.parametrize(
    "source",
    [
        ALPHAS,
        pd.Series(ALPHAS),
        xr.DataArray(list(ALPHAS.values()), {"profile": list(ALPHAS)}),
        pd.Series(ALPHAS).to_frame("alpha"),
        pd.DataFrame({"gene": list(ALPHAS), "length": 5, "alpha": list(ALPHAS.values())}),
        "gene,initiation_rate|b,0.3|a,0.1",
        "b 0.3|a 0.1",
        "alpha;beta;Gene|0,3;1;b|0,1;1;a|n/a;1;c",
    ],
)
def test_each_gene_gets_its_own_alpha(source, table):
    ds = gpumis.steady(site_rates=GENES, alpha=table(source) if isinstance(source, str) else source, **QUICK)
    assert ds.current.dims == ("profile", "replica", "block")
    for name, rates in GENES.items():
        alone = gpumis.steady(site_rates=rates, alpha=ALPHAS[name], **QUICK)
        np.testing.assert_array_equal(ds.current.sel(profile=name), alone.current)
        assert ds.alpha.sel(profile=name) == ALPHAS[name]


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ({"a": 0.1}, "no value for the profile 'b'"),
        ({"a": 0.1, "b": -1}, "profile b: .*negative"),
        ("gene,alpha|a,0.1|b,0.2|a,0.3", "line 4 has the name 'a' again"),
        ("gene,wild,mutant|a,0.1,0.5|b,0.2,0.6", "Head one with alpha"),
        ("gene,alpha|a,0.1|b,", "line 3 has '' for 'b'"),
        ("0.1|0.2", "column of names"),
    ],
)
def test_a_bad_table_of_alphas(source, cause, table):
    with pytest.raises(InputError, match=cause):
        STEADY.design(site_rates=GENES, alpha=table(source) if isinstance(source, str) else source, k=1)


def test_labels_need_profiles_and_a_plain_series_is_still_a_sweep():
    with pytest.raises(InputError, match="no named profiles"):
        STEADY.design(alpha=ALPHAS, beta=1)
    assert STEADY.design(site_rates=GENES, alpha=pd.Series([0.1, 0.3]), k=1).shape == (2, 2)
    numbered = {"site_rates": list(GENES.values()), "k": 1}
    assert "name the index profile" in said_by(STEADY.design, **numbered, alpha=pd.Series([0.1, 0.3]))
    assert STEADY.design(**numbered, alpha=pd.Series([0.1, 0.3]).rename_axis("profile")).shape == (2,)


def test_on_the_command_line_with_a_sweep_and_a_resume(command):
    Path("genes.csv").write_text("gene,rate\n" + "".join(f"{g},{r}\n" for g in GENES for r in GENES[g]))
    Path("ends.csv").write_text("gene,alpha,beta\na,0.1,0.7\nb,0.3,0.9\n")
    run = "ensemble steady --site-rates genes.csv --alpha ends.csv --beta ends.csv --footprint 1,2"
    status, out, _ = command(f"{run} --t-max 50 --seed 1 --out run.zarr --plot run.png")
    assert status == 0
    assert ["b", "5", "0.3", "0.9", "2"] in [line.split()[:5] for line in out.splitlines()]
    assert "ends.csv: 2 profiles named by gene, beta from beta, 2 rows, 1 line of header" in out
    options = {"site_rates": GENES, "alpha": ALPHAS, "beta": {"a": 0.7, "b": 0.9}, "footprint": [1, 2]}
    grown = gpumis.resume("run.zarr", replicas=6)
    assert_same(grown, gpumis.steady(**options, **QUICK, replicas=6))
    assert_same(gpumis.rerun(grown), grown)


def test_the_format_is_printed_and_kept_and_changes_no_number(command):
    Path("g.csv").write_text("entrez_id,rate\n1442,1\n1442,1\n7157,2\n7157,2\n")
    Path("ab.csv").write_text("gene;alpha;beta;other\n1442;0,5;1;1\n7157;0,25;2;3\n")
    rules = "--rule 10:01=1 --left 0:1=alpha --right 1:0=b --parameter alpha=ab.csv --parameter b=ab.csv"
    choices = "--bond-column b=other --header-lines 1 --header-lines b=1 --separator alpha=semicolon"
    status, out, err = command(
        f"ensemble steady --site-rates g.csv {rules} {choices} --t-max 9 --seed 1 --out r"
    )
    assert status == 0
    lines = [
        "g.csv: 2 profiles named by entrez_id, rates from rate, 4 rows, 1 line of header, "
        "separated by commas",
        *(
            f"ab.csv: 2 profiles named by gene, {part}, 2 rows, 1 line of header, separated by semicolons"
            for part in ("alpha from alpha", "b from other")
        ),
    ]
    grown = gpumis.resume("r", replicas=6)
    assert json.loads(grown.attrs["tables"]) == json.loads(command("show r --json")[1])["tables"] == lines
    assert all(line in out and line in err for line in lines)
    plain = gpumis.steady(
        site_rates={1442: [1, 1], 7157: [2, 2]},
        rules={"10:01": 1},
        left={"0:1": "alpha"},
        right={"1:0": "b"},
        parameters={"alpha": {1442: 0.5, 7157: 0.25}, "b": {1442: 1, 7157: 3}},
        t_max=9,
        seed=1,
        replicas=6,
    )
    assert_same(grown, plain)
    assert grown.attrs["experiment"] == plain.attrs["experiment"]


def test_a_file_of_options_chooses_for_each_table(command):
    Path("g.csv").write_text("gene,rate\na,1\na,1\nb,2\nb,2\n")
    Path("a.csv").write_text("gene,wild,mutant\na,0.1,0.5\nb,0.2,0.6\n")
    Path("c.toml").write_text('site_rates = "g.csv"\nalpha = "a.csv"\n[bond_column]\nalpha = "mutant"\n')
    status, _, err = command("ensemble steady --config c.toml --k 1 --t-max 9 --out r")
    assert (status, gpumis.open("r").alpha.values.tolist()) == (0, [0.5, 0.6])
    assert "stands under" not in err
