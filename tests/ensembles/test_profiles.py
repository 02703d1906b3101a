"""Many profiles of rates in one run."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import SMALL, assert_same, assert_within, small, stop_early

import gpumis
from gpumis import InputError, ResultWarning, RunError, analysis
from gpumis.tables import read

GENES = {"YAL008W": [0.5, 1.5, 0.25], "b": [1.25, 0.75, 2.5, 0.5, 1.75], "c": [0.5, 0.125]}
QUICK = {"k": 1, "alpha": 0.3, "t_max": 200, "blocks": 2, "seed": 1}
ROWS = [(gene, place, rate) for gene, rates in GENES.items() for place, rate in enumerate(rates, 1)]


def rates_of(ds):
    return {
        name.item(): ds.bond_rate.sel(profile=name).dropna("entry").values.tolist() for name in ds.profile
    }


def many(count=40):
    rng = np.random.default_rng(1)
    return {f"gene {number}": rng.uniform(0.2, 2, rng.integers(3, 30)) for number in range(count)}


def test_site_rates_leave_the_entry_alone():
    ds = gpumis.steady(site_rates=GENES["b"], **QUICK)
    assert_same(ds, gpumis.steady(bond_rates=GENES["b"], L=6, beta=1, **QUICK))
    assert gpumis.steady(site_rates=GENES["b"], beta=0.5, **QUICK).beta == 0.5
    assert gpumis.steady(site_rates=GENES["b"], ring=0.4, k=1, t_max=9).L == 5


@pytest.mark.parametrize("footprint", [None, 2])
def test_a_profile_is_a_single_run(footprint):
    ds = gpumis.steady(site_rates=GENES, footprint=footprint, **QUICK)
    for name, rates in GENES.items():
        alone, chosen = gpumis.steady(site_rates=rates, footprint=footprint, **QUICK), ds.sel(profile=name)
        found, expected = (analysis.time_average(each).dropna("site") for each in (chosen, alone))
        assert_same(found.drop_vars("profile"), expected)
        np.testing.assert_array_equal(gpumis.rerun(chosen).density, alone.density)
        assert len(gpumis.plots.overview(chosen).axes) == 2
    labels = gpumis.plots.overview(ds).axes[0].get_legend_handles_labels()[1]
    assert labels == [f"profile = {name}" for name in GENES]


@pytest.mark.parametrize(
    "text",
    [
        "gene,position,rate\n" + "".join(f"{g},{x},{r}\n" for g, x, r in ROWS),
        "Gene ID;rate\n" + "".join(f"{g};{r}\n".replace(".", ",") for g, _, r in ROWS),
        "".join(f"{g}\t{r}\n" for g, _, r in ROWS),
        "pos,codon,speed,orf\n"
        + "".join(f"{x},GCU,{r},{g}\n" for g, x, r in sorted(ROWS, key=lambda row: row[1])),
    ],
)
def test_long_tables(text, tmp_path):
    (tmp_path / "genes.csv").write_text(text)
    assert rates_of(gpumis.steady(site_rates=tmp_path / "genes.csv", **QUICK)) == GENES


def test_a_misspelt_name_is_noticed(tmp_path):
    (file := tmp_path / "genes.csv").write_text("GENE,SITE,RATE\nYAL1,1,.5\nYAL1,2,.7\nYBR3,1,.5\n")
    file.write_text(file.read_text() + "".join(f"YBR2,{site},.{site % 3 + 1}\n" for site in range(2, 7)))
    with pytest.warns(ResultWarning, match="'YBR2' begins at position 2"):
        gpumis.steady(site_rates=file, **QUICK)


def test_a_table_in_pieces(tmp_path, monkeypatch):
    monkeypatch.setattr(read, "PIECE", 1000)
    genes = {name: rates.tolist() for name, rates in many().items()}
    lines = [f"{name},{at},{rate!r}" for name, rates in genes.items() for at, rate in enumerate(rates)]
    (file := tmp_path / "genes.csv").write_text("\n".join(["gene,site,rate", *lines]))
    assert rates_of(gpumis.steady(site_rates=file, **QUICK)) == genes
    lost = next(index for index in range(400, 500) if ",1," in lines[index])
    file.write_text("\n".join(["gene,site,rate", *lines[:lost], *lines[lost + 1 :]]))
    with pytest.raises(InputError, match=f"does not count on at line {lost + 2}"):
        gpumis.steady(site_rates=file, **QUICK)


def test_other_sources(tmp_path):
    for name, rates in GENES.items():
        np.savetxt(tmp_path / f"{name}.dat", rates)
    ds = gpumis.steady(site_rates=GENES, **QUICK)
    frame = pd.DataFrame(ROWS, columns=["gene", "site", "rate"])
    for source in ([tmp_path / f"{name}.dat" for name in GENES], frame, ds.bond_rate):
        assert_same(gpumis.steady(site_rates=source, **QUICK), ds)
    np.save(tmp_path / "padded.npy", ds.bond_rate)
    for source in (list(GENES.values()), tmp_path / "padded.npy"):
        assert rates_of(gpumis.steady(site_rates=source, **QUICK)) == dict(enumerate(GENES.values()))
    square = [[1, 1, 1], [2, 2, 2], [3, 3, 3]]
    assert rates_of(gpumis.steady(bond_rates=square, L=3, beta=1, **QUICK)) == dict(enumerate(square))


def test_an_array_with_an_index_stays_one_profile():
    place, rates = np.arange(1, 6), GENES["b"]
    for table in (np.c_[place, rates], np.c_[rates, place], np.c_[place - 1, place, rates], [place, rates]):
        assert gpumis.steady(site_rates=table, **QUICK).bond_rate.values.tolist() == rates
    with pytest.raises(InputError, match="could each be the rates"):
        gpumis.steady(site_rates=np.c_[place, rates, rates], **QUICK)


def test_blocks_of_labels_stay_one_chain_of_bonds(tmp_path):
    (file := tmp_path / "zones.csv").write_text("zone,rate\nfast,1\nfast,1\nslow,0.5\nslow,0.5\n")
    with pytest.warns(ResultWarning, match="one chain"):
        assert gpumis.steady(bond_rates=file, beta=1, **QUICK).L == 4
    assert gpumis.steady(bond_rates=file, profile_column="zone", beta=1, **QUICK).sizes["profile"] == 2


@pytest.mark.parametrize("ensemble", SMALL)
def test_every_ensemble_stores_resumes_summarises_and_draws(ensemble, path, monkeypatch, command):
    options = {"disorder": "uniform:0.5:1", "profiles": 5} | ({"target": 0.6} if ensemble == "fpt" else {})
    expected = small(ensemble, **options)
    stop_early(monkeypatch, ensemble, path, **options)
    assert_same(gpumis.resume(path), expected)
    assert_same(gpumis.rerun(expected), expected)
    assert "bond_rate" in xr.open_zarr(path).coords
    status, out, _ = command(f"show {path} --json")
    assert (status, [point["profiles"] for point in json.loads(out)["points"]]) == (0, [5, 5])
    assert "spread" in command(f"show {path}")[1]
    assert command(f"plot {path} --out a.png")[0] == 0


def test_profiles_share_chunks_and_survive_damage(path):
    expected = gpumis.steady(site_rates=many(), footprint=2, **QUICK)
    assert_same(gpumis.steady(site_rates=many(), footprint=2, out=path, **QUICK), expected)
    assert len(list((path / "density").glob("c.*"))) == 1
    for name in ("density/c.0.0.0.0", "bond_rate/c/0/0", "done/profiles.bin"):
        (path / name).write_bytes(b"damaged!" * 9)
        assert_same(gpumis.resume(path), expected)
    more = gpumis.steady(site_rates=many(), footprint=2, replicas=30, **QUICK)
    assert_same(gpumis.resume(path, replicas=30), more)
    assert_same(gpumis.open(shutil.make_archive(path, "zip", path)), more)
    shutil.rmtree(path / "bond_rate")
    with pytest.raises(RunError, match="damaged"):
        gpumis.open(path)
    (path / "done/profiles.bin").unlink()
    with pytest.raises(InputError, match="rates of some profiles"):
        gpumis.resume(path)


def test_a_large_store_keeps_its_rates_lazy(path, monkeypatch, command):
    monkeypatch.setattr("gpumis.store.layout.EAGER_BYTES", 0)
    monkeypatch.setattr("gpumis.store.layout._CHUNK_RATES", 100)
    expected, lazy = (gpumis.steady(site_rates=many(), out=out, **QUICK) for out in (None, path))
    assert lazy.bond_rate.chunks
    assert lazy.chunks
    assert_same(lazy, expected)
    assert_same(gpumis.rerun(lazy), expected)
    assert_same(analysis.time_average(lazy, over="profile"), analysis.time_average(expected, over="profile"))
    assert command(f"show {path} --plot a.png")[0] == 0


def test_a_quench_of_each_profile():
    before = gpumis.steady(site_rates=GENES, observe="final", **QUICK)
    after = gpumis.trajectory(site_rates=GENES, k=1, alpha=0, initial=before, times=[0])
    np.testing.assert_array_equal(after.tau.squeeze("time"), before.final)


def test_disorder_has_its_law_and_depends_on_the_seed_alone():
    ring = {"k": 1, "ring": 0.5, "t_max": 1, "blocks": 1, "replicas": 1, "seed": 1}
    rates = gpumis.steady(disorder="binary:0.5:0.3", profiles=40, L=500, **ring).bond_rate
    assert set(np.unique(rates)) == {0.5, 1}
    assert_within((rates == 0.5).mean(), np.sqrt(0.21 / rates.size), 0.3)
    fewer = gpumis.steady(disorder="binary:0.5:0.3", profiles=3, L=20, q=0.5, **ring).bond_rate
    np.testing.assert_array_equal(fewer, rates[:3, :20])
    rates = gpumis.steady(disorder="uniform:0.2:1", profiles=40, L=500, **ring).bond_rate
    assert 0.2 < rates.min() < rates.max() < 1
    assert_within(rates.mean(), 0.8 / np.sqrt(12 * rates.size), 0.6)


def test_the_disorder_average_of_the_symmetric_current():
    """Each realisation carries 1 / sum(1 / r), and here that sum is 6 plus a binomial number."""
    from scipy.stats import binom

    chain = {"k": 1, "q": 1, "L": 6, "rho0": 1, "rhoL": 0, "t_max": 3e4, "replicas": 8, "seed": 1}
    ds = gpumis.steady(disorder="binary:0.5:0.3", profiles=300, **chain)
    each, average = (analysis.time_average(ds, "current", over=over) for over in (None, "profile"))
    assert_within(each.value, each.error, 1 / (1 / ds.bond_rate).sum("entry").values)
    currents, chances = 1 / (6 + np.arange(7)), binom.pmf(np.arange(7), 6, 0.3)
    spread = np.sqrt(chances @ currents**2 - (chances @ currents) ** 2)
    assert_within(average.value, average.error, chances @ currents)
    assert_within(average.spread, spread / np.sqrt(2 * 300), spread)
    assert average.error == pytest.approx(average.spread / np.sqrt(300))


def test_a_censored_profile_leaves_no_mean():
    ds = gpumis.first_passage(
        rho0=1.6, L=12, target=0.5, disorder="uniform:0.1:1", replicas=2, t_max=60, seed=1
    )
    assert 0 < analysis.mean_first_passage(ds).value.count() < 100
    assert analysis.mean_first_passage(ds, over="profile").value.isnull()


def test_the_command_line(command):
    for name, rates in GENES.items():
        np.savetxt(f"{name}.dat", rates)
    line = "ensemble steady --alpha 0.3 --footprint 2 --t-max 200 --seed 1 --site-rates"
    for number, files in enumerate(("YAL008W.dat b.dat c.dat", "YAL008W.dat,b.dat,c.dat", "*.dat")):
        status, out, _ = command(f"{line} {files} --out {number}.zarr")
        assert (status, rates_of(gpumis.open(f"{number}.zarr"))) == (0, GENES)
        assert "YAL008W" in out
    command("ensemble steady --k 1 --ring 0.5 -L 9 --disorder uniform:0.2:1 --t-max 99 --out d.zarr")
    command("export d.zarr d.csv")
    assert len(Path("d.csv").read_text().splitlines()) == 101


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"site_rates": GENES, "bond_rates": GENES}, "not both"),
        ({"site_rates": [1, 2], "L": 2}, "`L` is 3, not 2"),
        ({"site_rates": GENES, "L": 4}, "In the profile b"),
        ({"site_rates": {"a": [1, 2], "b": [1, -2]}}, "profile b, entry 2 is -2.0, which is negative"),
        ({"site_rates": {"a": [1, 2], "b": [0, 0]}}, "In the profile b"),
        ({"site_rates": {}}, "at least one"),
        ({"site_rates": np.array([[1.5, np.nan, 2], [1, 1, 1]])}, "profile 0, entry 2"),
        ({"profiles": 3}, "`disorder`, which is missing"),
        ({"disorder": "normal:1:2"}, "uniform:LOW:HIGH"),
        ({"disorder": "uniform:1:0.2"}, "lower bound first"),
        ({"disorder": "binary:0.3:2"}, "probability"),
        ({"disorder": "uniform:0.2:1", "profiles": 10**5, "L": 10**4}, "limit"),
    ],
)
def test_refusals(options, cause, path):
    with pytest.raises(InputError, match=cause):
        gpumis.steady(**QUICK, beta=1, **options, out=path)
    assert not path.exists()
