"""Flags lie over a file, and both over an earlier run. Nothing that is given is dropped in silence."""

import json
from pathlib import Path

import numpy as np
import pytest
import typer.main
from hypothesis import given, settings
from hypothesis import strategies as st
from support import assert_mean, said_by

import gpumis
from gpumis import InputError, cli
from gpumis.common.errors import flag
from gpumis.common.options import SETUP

ENDS = [{"alpha": 0.3, "beta": 0.8}, {"rho0": 0.6, "rhoL": 0.2}, {"rho0": 0.7, "beta": 0.5, "delta": 0.1}]
RUNS = [
    *(
        model | ends
        for ends in [*ENDS, {"ring": 0.5}]
        for model in ({}, {"k": 1, "p10": 2}, {"p21": 2, "q": 0.5})
    ),
    {"zero_range": 4, "k": 3, "ring": 1.5},
    {"zero_range": 3, "alpha": 0.1, "beta": 1, "initial": 1203},
    {"rates": {"1,0": 1, "2,0": 3}, "k": 20, "ring": 1.5},
    {"rates": {"1,0": 1, "3,0": 3}, "k": 3, "alpha": 1, "beta": 1},
    {"rules": {"10:01": "p", "01:10": "1-p"}, "parameters": {"p": 0.7}, "ring": 0.5},
    {"rules": {"10:01": "b"}, "left": {"0:1": "a"}, "right": {"1:0": "b/2"}, "parameters": {"a": 1, "b": 2}},
    {"after": "hops.zarr", "beta": 0.1},
    {"after": "rules.zarr", "parameters": {"b": 3}},
    {"after": "rules.zarr", "rules": {"10:01": "c"}, "parameters": {"c": 3}},
]
# Most of these can join most runs. The others make runs that are refused.
EXTRAS = [
    *({"L": size} for size in (5, 6)),
    *({"initial": start} for start in ("step", 1010)),
    *({"k": k} for k in (1, 3)),
    {"slow_bond": 0.5},
    {"disorder": "uniform:0.5:1", "profiles": 2},
    {"site_rates": "rates.dat"},
    {"attach": 0.1, "detach": 0.2},
    {"t_max": 3, "samples": 4},
    {"times": 2},
    {"parameters": {"unused": 1}},
    {"replicas": 2},
]


def entries_of(options):
    """Each parameter of the rules can go its own way."""
    entries = [{name: value} for name, value in options.items() if name != "parameters"]
    return entries + [{"parameters": {name: value}} for name, value in options.get("parameters", {}).items()]


def as_toml(entries):
    lines = []
    for entry in entries:
        ((name, value),) = entry.items()
        if isinstance(value, dict):
            lines += [f'{name}."{key}" = {json.dumps(each)}' for key, each in value.items()]
        else:
            lines.append(f"{name} = {json.dumps(value)}")
    return "\n".join(lines)


def as_flags(entries):
    words = []
    for entry in entries:
        ((name, value),) = entry.items()
        spelled = (SETUP[name].flags if name in SETUP else ()) or [flag(name)]
        texts = [f"{key}={each}" for key, each in value.items()] if isinstance(value, dict) else [value]
        words += [f"{spelled[0]}={text}" for text in texts]
    return words


def test_however_the_options_are_split_it_is_the_same_run(command, monkeypatch):
    kept = {"t_max": 2, "samples": 2, "replicas": 2, "seed": 5}
    gpumis.trajectory(k=1, L=5, alpha=0.3, beta=0.8, out="hops.zarr", **kept)
    gpumis.trajectory(rules={"10:01": "b"}, parameters={"b": 1}, ring=0.5, L=4, out="rules.zarr", **kept)
    Path("rates.dat").write_text("1\n0.5\n2\n1\n")
    ran = []
    monkeypatch.setattr("gpumis.running.runner.run", lambda experiment, *_: ran.append(experiment))
    monkeypatch.setattr("gpumis.cli.report.present", lambda *_: None)
    monkeypatch.setattr(cli, "app", typer.main.get_command(cli.app))  # which would be built for each call
    compared = []

    def outcome(in_file, in_flags):
        Path("run.toml").write_text(as_toml(in_file))
        status, _, err = command(
            ["ensemble", "trajectory", "--seed=1", "--config=run.toml", *as_flags(in_flags)]
        )
        assert status in (0, 2), err
        return (ran.pop() if status == 0 else None), err

    @settings(max_examples=120)
    @given(
        st.sampled_from(RUNS), st.lists(st.sampled_from(EXTRAS), max_size=2), st.randoms(use_true_random=True)
    )
    def check(options, extras, random):
        for extra in extras:
            options = extra | options
        entries = entries_of(options)
        random.shuffle(entries)
        cut = random.randint(1, len(entries))
        whole, _ = outcome([], entries)
        split, err = outcome(entries[:cut], entries[cut:])
        compared.append(whole is not None)
        if split != whole:
            # Either they cannot stand together, or one is `after` or `t_max`, which replace as flags do.
            assert "takes the place of" in err
            assert whole is None or {"after", "initial"} <= set(options) or {"times", "t_max"} <= set(options)

    check()
    assert sum(compared) > 50


@pytest.fixture
def run(command):
    def with_file(text, flags="", ensemble="trajectory"):
        Path("run.toml").write_bytes(text if isinstance(text, bytes) else text.replace("; ", "\n").encode())
        status, _, err = command(f"ensemble {ensemble} --config run.toml --out run.zarr --overwrite {flags}")
        return (gpumis.open("run.zarr").load() if status == 0 else None), err

    return with_file


def test_digits_in_a_file_are_those_of_the_flag(run):
    ds, _ = run("zero_range = 3; initial = 1203; alpha = 0.1; beta = 1; t_max = 1")
    assert ds.tau[0, 0].values.tolist() == [1, 2, 0, 3]
    said = said_by(gpumis.trajectory, zero_range=3, initial=1203, alpha=0.1, beta=1, t_max=1)
    assert 'one site of 1203 particles. For a digit on each site, write "1203"' in said


def test_a_flag_leaves_the_k_that_can_stand_beside_it(run):
    ds, err = run("k = 3; ring = 1.5; L = 4", "--zero-range 4 --t-max 2e4 --replicas 16 --seed 1", "steady")
    assert (ds.k, "takes the place" in err) == (3, False)
    assert_mean(ds.current.mean("block"), 1.69205)
    ds, err = run("k = 3; ring = 1.5; L = 4", "--rate 1,0=1 --rate 2,0=1")
    assert (ds.k, "takes the place of --k from run.toml" in err) == (2, True)


def test_after_leaves_the_k_of_a_zero_range_and_names_that_of_a_table():
    on = {"zero_range": 5, "t_max": 1}
    assert gpumis.trajectory(after=gpumis.trajectory(k=3, ring=1.5, L=4, **on), **on).k == 3
    paper = gpumis.trajectory(ring=1.5, L=4, t_max=1)
    assert gpumis.trajectory(after=paper, **on).k == np.inf
    assert "`k` was 2 in that run" in said_by(gpumis.trajectory, after=paper, **on)


def test_the_flag_after_is_a_start(run):
    text = 'initial = "1111"; t_max = 1; replicas = 1000; [rules]; "1:0" = 1'
    first, _ = run(text, "--seed 1")
    gpumis.rerun(first, out="first.zarr")
    second, err = run(text, "--seed 2 --after first.zarr")
    assert_mean(second.tau.isel(time=-1).mean("site"), np.exp(-2))
    assert "--after takes the place of --initial from run.toml" in err


def test_a_choice_for_a_table_of_alphas_leaves_the_disorder(tmp_path):
    before = gpumis.trajectory(k=1, L=4, alpha=0.3, beta=1, disorder="uniform:0.2:1", profiles=2, t_max=1)
    (tmp_path / "a.csv").write_text("profile,x,y\n0,0.1,0.2\n1,0.3,0.4\n")
    later = gpumis.trajectory(after=before, alpha=tmp_path / "a.csv", bond_column="alpha=y", t_max=1)
    assert later["alpha"].values.tolist() == [0.2, 0.4]
    assert later["disorder"].item() == "uniform:0.2:1"


def test_what_gives_way_is_named(run):
    rules = 'L = 6; ring = 0.5; [rules]; "10:01" = "2*b"; [parameters]; b = 1'
    assert "uses the parameter b from run.toml" in run(rules, "--rule 10:01=1")[1]
    assert "entries from run.toml, also for 10:01." in run(rules, "--rule 01:10=b")[1]
    assert "Warning" not in run('ring = 0.5; L = 6; [rates]; "1, 0" = 1', "--rate 1,0=2")[1]
    Path("g.csv").write_text("gene,x,y\nga,1,2\nga,1,2\ngb,1,2\ngb,1,2\n")
    Path("a.csv").write_text("gene,x,y\nga,0.1,0.2\ngb,0.3,0.4\n")
    tables = 'k = 1; site_rates = "g.csv"; alpha = "a.csv"; [bond_column]; site_rates = "x"; alpha = "y"'
    assert "stands under" not in run(tables)[1]
    said = run(tables, "--bond-column y")[1]
    assert "rates from y" in said
    assert "alpha from y" in said
    said = run(tables, "--bond-column alpha=x")[1]
    assert "rates from x" in said
    assert "alpha from x" in said
    assert "No table is left for --bond-column alpha=y from run.toml" in run(tables, "--alpha 0.3")[1]
    drawn = "--disorder uniform:0.2:1 --profiles 2 -L 4 --alpha 0.3 --beta 1"
    assert "No table is left for --bond-column site_rates=x, alpha=y" in run(tables, drawn)[1]
    assert "--k takes the place of --rules, --parameters from run.toml" in run(rules, "--k 1")[1]
    assert "Warning" not in run(rules, "--parameter b=2 --ring 1/3")[1]
    before = gpumis.trajectory(k=1, L=6, alpha=0.3, beta=0.8, t_max=1)
    said = said_by(gpumis.trajectory, after=before, rho0=0.4, t_max=1)
    assert said == "`rho0` takes the place of `alpha` from that run."
    assert "`t_max` 9 is not reached" in said_by(gpumis.trajectory, after=before, times=[0, 1], t_max=9)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ('ring = 0.5; [rules]; "10:01" = "b"; [parameters]; b = 1; L = 4', "has 'L', which no rule uses"),
        ('ring = 0.5; [rules]; "10:01" = 1; L = 4', "L stands under [rules]"),
        ("ring = 0.5; [rules]; 10:01 = 1", 'a key such as "10:01"'),
        ('ring = 0.5; rules = ["10:01=1"]', "the line [rules]"),
        ("ring = 0.5; t-max = 5", "Did you mean t_max?"),
        ("ring = 0.5; size = 5", "Did you mean L?"),
        ("ring = 0.5; initial = 0110", 'such as "0110"'),
        ("ring = 0.5; initial = 12e3", "Quote it"),
        (
            "ring = 0.5; initial = \N{LEFT DOUBLE QUOTATION MARK}step\N{RIGHT DOUBLE QUOTATION MARK}",
            "straight",
        ),
        (r'alpha = 1; site_rates = "C:\Users\me\rates.csv"', "backslashes"),
        (r'alpha = 1; site_rates = "data\rates.csv"', "backslashes"),
        (r'ring = 0.5; plot = "runs\today.png"', "backslashes"),
        (bytes(range(256)), "config run.toml"),
        ("ring = 0.5; progress = true; quiet = true", "contradict"),
    ],
)
def test_a_slip_in_a_file_is_explained(text, said, run):
    ds, err = run(text)
    assert (ds, said in err) == (None, True), err


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_file_as_editors_save_it(encoding, newline, run):
    Path("Größen.dat").write_text("1\n2\n")
    lines = ["# Längen in µm", "k = 1", "alpha = 1", "t_max = 1", 'site_rates = "Größen.dat"']
    ds, err = run(newline.join(lines).encode(encoding))
    assert ds is not None, err
    assert ds.L == 3


def test_an_empty_file(run):
    assert run("", "--ring 0.5 -L 6")[0].L == 6


def test_a_key_under_a_table_of_profiles_is_pointed_out(run):
    _, err = run("k = 1; [site_rates]; a = [1, 2]; b = [2, 1]; [alpha]; a = 1; b = 1; t_max = 4")
    assert "t_max stands under [alpha]" in err


def test_a_home_that_does_not_exist(command):
    status, _, err = command("ensemble steady --config ~nobody-here/a.toml")
    assert (status, "No such file" in err) == (2, True)


def test_a_move_that_yaml_has_made_a_number():
    with pytest.raises(InputError, match="Put it in quotes"):
        gpumis.trajectory(rules={601: 1}, ring=0.5)


@pytest.mark.parametrize("option", ["after", "initial"])
def test_the_seed_of_the_earlier_run(option):
    chain = {"k": 1, "L": 11, "alpha": 0.02, "beta": 1, "t_max": 20}
    before = {option: gpumis.trajectory(**chain, seed=1)}
    assert "`seed` 1 is that of the earlier run" in said_by(gpumis.trajectory, **chain, **before, seed=1)
    assert not said_by(gpumis.trajectory, **chain, **before, seed=2)


@pytest.mark.parametrize(
    ("earlier", "anew"),
    [
        ({"k": 1, "attach": 1, "detach": 1}, {"attach": 0, "detach": 0}),
        ({"k": 1, "attach": 1, "detach": 1, "L": [8, 12]}, {"attach": 0, "detach": 0}),
        ({"k": 1, "attach": 1, "detach": 1, "ring": [0, 0.1]}, {"attach": 0, "detach": 0}),
        ({"rules": {"0:1": 1, "1:2": 1, "2:0": 1}}, {"rules": {"10:01": 1, "20:02": 1}}),
    ],
)
def test_a_ring_goes_on_with_what_it_has_come_to_hold(earlier, anew, path):
    before = gpumis.trajectory(**{"ring": 0, "L": 10} | earlier, replicas=6, t_max=5, seed=1)
    assert "replicas hold different" in said_by(gpumis.trajectory, after=before, **anew, t_max=3, out=path)
    ds = gpumis.open(path)
    np.testing.assert_array_equal(ds.tau.isel(time=0), before.tau.isel(time=-1))
    np.testing.assert_array_equal(ds.tau.sum("site").std("time"), 0)
    np.testing.assert_array_equal(gpumis.rerun(ds).tau, ds.tau)
    gpumis.trajectory(after=ds, t_max=1)
    with pytest.raises(InputError, match="`ring` 0"):
        gpumis.trajectory(after=before, **anew, ring=0)


def test_a_ring_that_goes_on_has_the_theory_of_its_new_density():
    before = gpumis.trajectory(k=1, ring=0, L=10, attach=1, detach=1, t_max=5, seed=1)
    ds = gpumis.steady(after=before, attach=0, detach=0, t_max=50)
    assert ds.ring == before.tau.isel(time=-1).mean() > 0


@pytest.mark.parametrize("flags", ["--ring 2e7 -L 100 --initial step", "--ring 1e9 -L 4"])
def test_a_start_at_the_limit_of_a_site_is_refused(flags, command):
    status, _, err = command(f"ensemble steady --zero-range 4 {flags} --t-max 10")
    assert (status, "limit" in err, list(Path().iterdir())) == (2, True, [])
