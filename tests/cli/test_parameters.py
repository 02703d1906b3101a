"""A parameter means what the user meant, however NumPy made it."""

import numpy as np
import pytest
from support import assert_same

import gpumis
from gpumis import InputError, Misanthrope, theory
from gpumis.common import decimals

QUICK = {"replicas": 2, "seed": 1}


def test_a_density_from_arange_has_the_target_and_the_numbers_of_its_decimal():
    noisy = gpumis.first_passage(L=24, rho0=np.arange(1.1, 2, 0.1)[4], **QUICK)
    assert noisy.target == 0.25
    assert_same(noisy, gpumis.first_passage(L=24, rho0=1.5, **QUICK))


@pytest.mark.parametrize("dtype", [float, np.float32])
def test_a_sweep_from_arange_is_selected_by_its_decimals(dtype):
    ds = gpumis.first_passage(L=24, rho0=np.arange(1.1, 2, 0.1, dtype=dtype), **QUICK)
    assert ds.rho0.to_numpy().tolist() == [1.1, 1.2, 1.3, 1.4, 1.5, 1.6, 1.7, 1.8, 1.9]
    assert_same(ds.fpt.sel(rho0=1.3), gpumis.first_passage(L=24, rho0=1.3, **QUICK).fpt)


def test_theory_agrees():
    assert theory.predictions(Misanthrope(), np.float32(1.3), np.float32(0.7))["phase"] == "coexistence"
    assert theory.phase(Misanthrope(q=sum([0.1] * 10)), 1.6, 0.2) == "diffusive"
    assert theory.stable_position(Misanthrope(), np.arange(1.1, 2, 0.1), 0.2)[4] == 0.25


def test_times_seeds_and_sizes():
    ds = gpumis.trajectory(L=np.geomspace(10, 80, 4), rho0=1.6, t_max=1, samples=11)
    assert ds.sel(time=0.3).time == 0.3
    assert ds.L.to_numpy().tolist() == [10, 20, 40, 80]
    again = gpumis.trajectory(L=ds.L, rho0=ds.rho0, t_max=1, samples=11, seed=ds.attrs["seed"])
    assert_same(again, ds)
    with pytest.raises(InputError, match="whole number"):
        gpumis.trajectory(L=14.1, rho0=1.6)


def test_noise_goes_and_every_other_bit_stays():
    random = np.random.default_rng(1)
    short = random.integers(1, 2000, 5000) / 1000
    np.testing.assert_array_equal(decimals.round_noise(short * (1 + random.normal(0, 1e-15, 5000))), short)
    np.testing.assert_array_equal(decimals.round_noise(short.astype(np.float32)), short)
    kept = [4 / 3, np.pi, 1.5 + 1e-9, 2.0**-20]
    assert decimals.round_noise(kept).tolist() == kept


def test_a_whole_float32_stays_whole():
    assert decimals.round_noise(np.float32([1_000_001, 1e11])).tolist() == [1_000_001, 1e11]
    ds = gpumis.trajectory(L=10, rho0=1.6, t_max=1, seed=np.float32(1_000_001))
    assert ds.attrs["seed"] == "1000001"


@pytest.mark.parametrize("dtype", [float, np.float32])
@pytest.mark.parametrize(
    ("name", "values"), [("rho0", [1.2, 1.5]), ("times", [1, 2, 3]), ("initial", [2, 1, 1, 0])]
)
def test_a_masked_value_is_refused_and_not_taken_as_zero(name, values, dtype):
    def run(given):
        return gpumis.trajectory(**{"L": 5, "rho0": 1.6, "times": [1], name: given}, **QUICK)

    given = np.ma.array(values, dtype=dtype)
    assert_same(run(given), run(values))
    given[1] = np.ma.masked
    with pytest.raises(InputError, match=f"`{name}` has a masked value"):
        run(given)


@pytest.mark.parametrize(
    "twice", ["--start 0.3 --start 0.7", "--seed 1 --seed 2", "--t-max 5 --t-max 6", "--out a --out b"]
)
def test_an_option_given_twice_is_refused(twice, command, tmp_path):
    status, _, err = command(f"ensemble fpt --rho0 1.6 -L 10 {twice}")
    assert (status, "takes one value" in err, list(tmp_path.iterdir())) == (2, True, [])


def test_the_size_may_have_two_dashes(command):
    assert command("ensemble fpt --rho0 1.6 --L 12 --replicas 2")[0] == 0


def test_a_deliberate_offset_is_no_float32_noise():
    assert [Misanthrope(q=1 - 2.0**-n).q for n in range(16, 25)] == [1 - 2.0**-n for n in range(16, 25)]
    assert Misanthrope(q=float(np.float32(1.3))).q == 1.3
    assert gpumis.trajectory(L=2, rho0=1.6, times=[1e6, 1e6 + 0.5]).time.values.tolist() == [1e6, 1e6 + 0.5]


def test_values_as_yaml_gives_them():
    as_text = gpumis.trajectory(rho0="1.6", t_max="1e1", initial=2121100, **QUICK)
    assert_same(as_text, gpumis.trajectory(rho0=1.6, t_max=10, initial="2121100", **QUICK))


def test_the_limit_on_times_comes_before_they_are_looked_at():
    with pytest.raises(InputError, match="the limit is"):
        gpumis.trajectory(rho0=1.6, times=range(-5, 10**12))


@pytest.mark.parametrize(
    "closed_form",
    [
        lambda masked: theory.current(Misanthrope(), masked),
        lambda masked: theory.phase(Misanthrope(), masked, 0.2),
        lambda masked: theory.symmetric_current(Misanthrope(q=1), 2, 0, 10 * masked),
        lambda masked: theory.tasep_current(1, 1, 10 * masked),
        lambda masked: theory.effective_densities(Misanthrope(k=1), masked, 1),
    ],
)
def test_the_closed_forms_do_not_look_under_a_mask(closed_form):
    with pytest.raises(InputError, match="masked"):
        closed_form(np.ma.array([0.5, 1.0], mask=[False, True]))


def test_a_start_with_too_many_dimensions():
    with pytest.raises(InputError, match="dimension"):
        gpumis.trajectory(rho0=1.6, initial=np.ones((2, 3, 4)))
