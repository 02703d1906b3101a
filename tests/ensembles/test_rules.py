"""Rules and attachment, together with everything else that a run can do."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import Client
from hypothesis import given, settings
from hypothesis import strategies as st
from support import JOIN, assert_same, assert_within, left_end, small, split_finely, stop_early

import gpumis
from gpumis import InputError, ResultWarning, analysis, plots
from gpumis.analysis.points import chains
from gpumis.ensembles import TRAJECTORY
from gpumis.ensembles.summary import summarise
from gpumis.exact import MasterEquation

pytestmark = pytest.mark.filterwarnings("ignore::gpumis.ResultWarning")

NO_ENDS = {"rho0": None, "rhoL": None}
CLASSES = {"10:01": 1, "20:02": "b", "12:21": "b", "1:2": 0.1}
ENDS = {"left": {"0:1": "alpha", "0:2": 0.3}, "right": {"1:0": 0.4, "2:0": 0.8}}
CHAINS = {
    "attachment": {"attach": [0, 0.1], "detach": 0.05},
    "attachment on a ring": {**NO_ENDS, "ring": 0.7, "attach": 0.1, "slow_bond": 0.3},
    "rules": {**NO_ENDS, "rules": CLASSES, **ENDS, "parameters": {"b": [0.5, 2], "alpha": 0.6}},
    "rules on rings": {**NO_ENDS, "rules": CLASSES, "ring": ["0.3:0.2", 0.5], "parameters": {"b": 2}},
    "rules in disorder": {
        **NO_ENDS,
        **ENDS,
        "rules": CLASSES,
        "parameters": {"b": {0: 1, 1: 2, 2: 3}, "alpha": [0.2, 0.4]},
        "disorder": "uniform:0.2:1",
        "profiles": 3,
    },
}
OBSERVED = {"observe": ["final", {"left": left_end}]}
MEASURED = {
    "steady": OBSERVED | {"correlations": True},
    "trajectory": {},
    "current": {"burn_in": 3, "bond": [1, 5]},
}
TASEP = "ensemble steady -L 9 --t-max 99 --rule 10:01=1"


@pytest.mark.parametrize("ensemble", MEASURED)
@pytest.mark.parametrize("chain", CHAINS)
def test_from_the_run_to_its_files(chain, ensemble, monkeypatch, tmp_path):
    options = CHAINS[chain] | MEASURED[ensemble]
    again = {"observe": {"left": left_end}} if ensemble == "steady" else {}
    whole = small(ensemble, **options)
    stop_early(monkeypatch, ensemble, tmp_path / "run.zarr", **options)
    assert_same(gpumis.resume(tmp_path / "run.zarr", **again), whole)
    assert_same(gpumis.rerun(whole, **again), whole)
    assert plots.overview(whole).axes[0].has_data()
    json.dumps(summarise(whole), allow_nan=False)
    gpumis.export(whole, tmp_path / "run.nc")
    assert (chains(xr.load_dataset(tmp_path / "run.nc")) == chains(whole)).all()
    gpumis.export(whole, tmp_path / "run.csv")
    assert len(pd.read_csv(tmp_path / "run.csv")) >= chains(whole).size
    if ensemble != "current":
        going_on = gpumis.trajectory(after=tmp_path / "run.zarr", t_max=1, samples=2)
        assert (chains(going_on) == chains(whole)).all()
        last = whole.final if ensemble == "steady" else whole.tau.isel(time=-1)
        np.testing.assert_array_equal(going_on.tau.isel(time=0).transpose(*last.dims), last)


def test_any_split_of_the_work(monkeypatch):
    runs = [
        (ensemble, CHAINS[chain] | {"L": 9, "replicas": 3})
        for ensemble in MEASURED
        for chain in list(CHAINS)[1:3]
    ]
    expected = [small(ensemble, **options) for ensemble, options in runs]
    with Client(processes=False, n_workers=2, threads_per_worker=1, dashboard_address=None) as client:
        for (ensemble, options), whole in zip(runs, expected, strict=True):
            assert_same(small(ensemble, **options, scheduler=client), whole)
    split_finely(monkeypatch.setattr)
    for (ensemble, options), whole in zip(runs, expected, strict=True):
        assert_same(small(ensemble, **options), whole)


def test_after_changes_only_what_is_given():
    first = small("steady", **CHAINS["rules"], observe="final").sel(L=9, b=2)
    quenched = gpumis.trajectory(after=first, parameters={"alpha": 0.1}, t_max=1)
    assert (quenched.alpha, quenched.b, quenched.rules) == (0.1, 2, first.rules)
    other = gpumis.trajectory(after=first, rules={"20:02": 1}, t_max=1)
    assert (other.rules, other.left_rules, "b" in other.coords) == ("20:02=1", first.left_rules, False)
    with pytest.raises(InputError, match="`beta` has no meaning for `rules`"):
        gpumis.trajectory(after=first, beta=1)
    with pytest.warns(ResultWarning, match="other left, right"):
        gpumis.trajectory(initial=first, rules=CLASSES, parameters={"b": 2}, t_max=1)
    with pytest.raises(InputError, match="runs along attach too"):
        gpumis.trajectory(
            after=small("trajectory", **CHAINS["attachment"]), rules=CLASSES, parameters={"b": 1}
        )
    hops = small("steady", **CHAINS["attachment on a ring"], observe="final").sel(L=9)
    assert gpumis.trajectory(after=hops, detach=1, t_max=1).attach == 0.1
    assert "attach" not in gpumis.trajectory(after=hops, rules={"2:0": 1, "1:0": 1}, t_max=1).coords


def test_labels_that_are_lost_or_mixed():
    ds = small("steady", **CHAINS["rules"], correlations=True).sel(L=9)
    with pytest.raises(InputError, match="coordinate b"):
        analysis.state_currents(ds.sel(b=2, drop=True))
    with pytest.raises(InputError, match="b varies along replica"):
        analysis.time_average(xr.concat([ds.sel(b=2), ds.sel(b=0.5)], "replica", **JOIN), "occupation")
    with pytest.raises(InputError, match="variable pair"):
        analysis.state_currents(ds.drop_vars("pair"))
    with pytest.raises(InputError, match="Rules have no density"):
        analysis.time_average(ds)
    with pytest.raises(InputError, match="no numbers of particles"):
        analysis.coarse_grained(small("trajectory", **CHAINS["rules"]), 1)
    one_bond = analysis.state_currents(ds.sel(bond=[2])).value.sel(n=1, b=2).dropna("bond")
    assert_same(one_bond, analysis.state_currents(ds).value.sel(n=1, b=2, bond=[0, 2, 8]))
    assert summarise(ds.sel(site=2, b=2))["points"][0]["share_1"] == pytest.approx(
        float(ds.occupation.sel(site=2, b=2, n=1).mean())
    )
    both = small("steady", attach=[0.1, 0.2], detach=[0.1, 0.2]).sel(attach=0.1, detach=0.1, drop=True)
    with pytest.raises(InputError, match="coordinate attach"):
        plots.density_profile(both)


def test_the_summary_of_attachment(command):
    line = "ensemble steady --k 1 -L 4 --alpha 1 --beta 1 --attach 0.5 --detach 0.25 --seed 1 --replicas 16"
    _, out, err = command(f"{line} --json --quiet")
    (point,) = json.loads(out)["points"]
    assert_within(point["entry_current"], point["entry_current_error"], 0.3052551)
    assert_within(point["exit_current"], point["exit_current_error"], 0.4748629)
    assert [name for name in ("current_theory", "current_exact", "phase", "wall") if point.get(name)] == []
    assert not err


@pytest.mark.parametrize(
    ("alpha", "beta", "omega", "wall", "densities"),
    [
        (0.2, 0.25, 0.2, 0.625, [0.22, 0.3, 0.73]),
        (0.1, 0.9, 0.2, None, [0.12, 0.2, 0.28]),
        (0.3, 0.4, 1.0, None, [0.4, 0.5, 0.5]),
    ],
)
def test_the_mean_field_profile(alpha, beta, omega, wall, densities):
    ds = gpumis.steady(
        k=1, L=1000, alpha=alpha, beta=beta, attach=omega / 1000, detach=omega / 1000, t_max=10
    )
    assert summarise(ds)["points"][0].get("wall_theory") == pytest.approx(wall)
    (line,) = (each for each in plots.overview(ds).axes[0].lines if "theory" in each.get_label())
    np.testing.assert_allclose(np.interp([0.1, 0.5, 0.9], *line.get_data()), densities, atol=1e-3)


def test_no_other_theory_is_drawn():
    for chain in ({"ring": 0.5, "attach": 0.1}, {"alpha": 0.2, "beta": 0.3, "attach": 0.1, "detach": 0.2}):
        figure = plots.overview(gpumis.steady(k=1, L=9, t_max=99, **chain))
        assert not [line for ax in figure.axes for line in ax.lines if "theory" in line.get_label()]


def test_flags_files_and_keywords_agree(command):
    expected = gpumis.steady(
        L=10, ring="0.3:0.2", rules=CLASSES, parameters={"b": [1.6, 1.7]}, t_max=99, seed=1
    )
    assert (expected.occupation.sum("site").sel(n=0).round(9) == 5).all()
    rules = " ".join(f"--rule {move}={rate}" for move, rate in CLASSES.items())
    shared = "ensemble steady -L 10 --t-max 99 --seed 1"
    _, out, _ = command(f"{shared} {rules} --ring 0.3:0.2 --parameter b=1.6,1.7 --out flags.zarr")
    assert "share 2" in out
    table = ", ".join(f'"{move}" = {json.dumps(rate)}' for move, rate in CLASSES.items())
    Path("run.toml").write_text(f'ring = "0.3:0.2"\nrules = {{{table}}}\nparameters = {{b = 9}}\n')
    command(f"{shared} --config run.toml --parameter b=1.6,1.7 --out file.zarr")
    for store in ("flags.zarr", "file.zarr"):
        assert_same(gpumis.open(store), expected)


def test_each_of_fifteen_states_has_its_colour():
    ds = gpumis.trajectory(rules={"e0:0e": 1}, initial="0123456789abcde", t_max=1)
    (mesh,) = plots.overview(ds).axes[0].collections
    assert len({tuple(colour) for colour in mesh.to_rgba(np.arange(15))}) == 15


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (f"{TASEP} --rule 10:1=1", "such as 10:01 or 0:1"),
        (f"{TASEP} --rule 100:001=1", "such as 10:01 or 0:1"),
        (f"{TASEP} --rule 01:10", "as in 10:01=1"),
        (f"{TASEP} --rule 10:01=2", "given twice"),
        (f"{TASEP} --rule a0:0a=1 --rule A0:0A=1", "given twice"),
        (f"{TASEP} --rule 11:11=1", "changes nothing"),
        (f"{TASEP} --rule f:0=1", "states are 0 to e"),
        (f"{TASEP} --rule 1:0=-1", "--rules"),
        (f"{TASEP} --rule 1:0=1,2", "name it"),
        (f"{TASEP} --rule 1:0=b", "b has no value"),
        (f"{TASEP} --rule 1:0=2b", "four operations"),
        (f"{TASEP} --rule 1:0=b^2", "--rules"),
        (f"{TASEP} --rule 1:0=L --parameter L=1", "cannot be called L"),
        (f"{TASEP} --rule 1:0=n --parameter n=1", "cannot be called n"),
        (f"{TASEP} --rule 1:0=b --rule 0:1=B --parameter b=1 --parameter B=2", "only in case"),
        (f"{TASEP} --rule 1:0=b --parameter b=1,5", "Write b=1.5 for one value, or b=1.0,5.0 for several"),
        (f"{TASEP} --parameter b=1", "no rule uses"),
        (f"{TASEP} --left 00:10=1", "such as 0:1"),
        (f"{TASEP} --left 0:1=1 --ring 0.5", "has no ends"),
        (f"{TASEP} --ring 0.5:0.1", "state 2, which no rule names"),
        (f"{TASEP} --rule 2:0=1 --ring 0.8:0.3", "more than 1"),
        (f"{TASEP} --rule 2:0=1 --ring 0.5:0.5", "round to 10 of the 9"),
        (f"{TASEP} --ring 0.01", "none of the 9 sites"),
        (f"{TASEP} --ring 0.5 --initial 100000000", "cannot make"),
        (f"{TASEP} --initial 20000000", "state 2, which no rule names"),
        (f"{TASEP} --rule 2:0=1 --initial step", "places particles"),
        (f"{TASEP} --footprint 2", "--footprint cannot be combined"),
        (f"{TASEP} --attach 1", "--attach cannot be combined"),
        (f"{TASEP} --alpha 1", "use --parameters"),
        (f"{TASEP} --start 0.5", "no shock"),
        (f"{TASEP} --copies 512", "has no --rules"),
        (f"{TASEP} --engine passage", "has no --rules"),
        (f"{TASEP} --rule 2:0=1 --observe particles", "number of particles"),
        ("ensemble steady --left 0:1=1", "needs --rules"),
        ("ensemble steady --ring 0.3:0.2", "needs --rules"),
        ("ensemble fpt --rule 21:12=1", "no shock"),
        ("ensemble msd --rho0 1.3 --attach 0.1", "no shock"),
        ("ensemble current --rule 10:11=1 --ring 0.5", "conserve none"),
        ("ensemble trajectory --ring 1 --attach 1 --observe tracer", "only hops keep"),
        ("ensemble steady --footprint 3 --alpha 1 --beta 1 --detach 1", "--footprint cannot be combined"),
        ("ensemble steady --rho0 1.6 --attach 1 --engine passage", "has no --attach"),
    ],
)
def test_refusals(command, line, cause):
    status, _, err = command(line)
    assert (status, list(Path().iterdir())) == (2, [])
    assert cause in err


def test_what_can_mean_two_things_is_said(command):
    assert "no rule applies" in command(TASEP)[2]
    exchanges = "--rule 10:01=1 --rule 12:21=1 --ring 0.3:0.2"
    assert "every state but 0 as one particle" in command(f"ensemble current -L 10 {exchanges}")[2]
    assert "write 0.3:0.2" in command(f"{TASEP} --rule 2:0=1 --ring 0.3,0.2")[2]
    with pytest.raises(InputError, match="one value for each name"):
        MasterEquation(L=4, rules={"1:0": "b"}, parameters={"b": [1, 2]})


def test_a_function_keeps_a_name_that_was_free():
    ds = small("trajectory", observe={"attach": left_end, "rules": left_end})
    assert {"attach", "rules"} <= set(ds.data_vars)
    with pytest.raises(InputError, match="cannot use the name attach"):
        small("trajectory", attach=1, observe={"attach": left_end})


def test_no_rate_can_take_the_name_of_a_column():
    for ensemble, measured in MEASURED.items():
        ds = small(ensemble, **CHAINS["rules in disorder"], **measured)
        names = {*summarise(ds)["points"][0], *ds.variables} - {"b", "alpha"}
        for name in names:
            with pytest.raises(InputError, match="cannot be called"):
                gpumis.steady(rules={"1:0": name}, parameters={name: 1})


def test_rules_on_a_single_site():
    ds = gpumis.steady(rules={"10:01": 1}, left={"0:1": 1}, right={"1:0": 3}, L=2, correlations=True, seed=1)
    (point,) = summarise(ds)["points"]
    assert_within(point["current_1"], point["current_1_error"], 0.75)
    assert plots.overview(ds).axes[0].has_data()


def test_the_wall_is_measured():
    ds = gpumis.steady(k=1, L=10, alpha=0.2, beta=0.25, attach=0.02, detach=0.02, t_max=99)
    ds["density"] = 0 * ds.density + xr.where(ds.site <= 6, 0.3, 0.7)
    assert summarise(ds)["points"][0]["wall"] == pytest.approx(6 / 9)
    assert summarise(ds.sel(site=[1, 2]))["points"][0]["wall"] is None


def tables(sites, least=0):
    side = st.text("012e", min_size=sites, max_size=sites)
    moves = st.lists(side, min_size=2, max_size=2, unique=True).map(":".join)
    rates = st.sampled_from(["b", "q", "k_on", 0, 100]) | st.floats(0.01, 10)
    return st.dictionaries(moves, rates, min_size=least, max_size=4)


@settings(max_examples=25)
@given(tables(2, least=1), tables(1), tables(1), tables(1), st.booleans())
def test_any_rules_go_on_as_they_were(pairs, sites, left, right, is_ring):
    chain = {"rules": pairs | sites, **({} if is_ring else {"left": left, "right": right})}
    names = {rate for table in chain.values() for rate in table.values() if isinstance(rate, str)}
    chain |= {"parameters": dict.fromkeys(names, 1 / 3), "ring": 0.5 if is_ring else None}
    first = gpumis.trajectory(**chain, L=6, t_max=1, samples=2, seed=1)
    second = gpumis.trajectory(after=first, t_max=1, samples=2, seed=2)
    assert chains(second).item() == chains(first).item() == TRAJECTORY.design(**chain, L=6).common.chain
    np.testing.assert_array_equal(second.tau[:, 0], first.tau[:, -1])
