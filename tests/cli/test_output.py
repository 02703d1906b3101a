"""What a user sees: in a terminal, in a picture and in a notebook."""

import pytest
from jupyter_client.manager import run_kernel
from matplotlib.figure import Figure
from support import environment, python

import gpumis
from gpumis import plots


@pytest.mark.parametrize("encoding", ["ascii", "cp1252"])
def test_a_summary_in_a_narrow_encoding(encoding, tmp_path):
    line = "-m gpumis ensemble steady --rho0 1.7 -L 10,12 --t-max 1e4 --backend cpu --out \u03c1.zarr"
    out = python(*line.split(), cwd=tmp_path, PYTHONIOENCODING=encoding)
    assert "theory (L = inf)" in out
    assert "Store: " in out


def test_many_points_get_a_colour_bar_and_theory_a_smooth_curve():
    ds = gpumis.steady(L=10, rho0=[n / 10 for n in range(1, 20, 2)], t_max=100)
    assert len(plots.density_profile(ds, Figure().subplots()).figure.axes) == 2
    assert max(len(line.get_xdata()) for line in plots.current(ds, Figure().subplots()).lines) > 100


@pytest.mark.parametrize(("rho0", "rhoL", "fitted"), [(1.7, 0.2, True), (1.3, 0.7, False)])
def test_gaussians_only_where_the_shock_is_held(rho0, rhoL, fitted):
    ax = plots.shock_distribution(gpumis.steady(L=30, rho0=rho0, rhoL=rhoL, t_max=1e4), Figure().subplots())
    assert ("Gaussian fits" in ax.get_legend_handles_labels()[1]) == fitted


def test_kymographs_have_three_colours_and_show_every_point():
    ds = gpumis.trajectory(L=20, rho0=[1.4, 1.6], t_max=5)
    ax = plots.kymograph(ds, Figure().subplots())
    assert (ax.collections[0].cmap.N, "first of 2" in ax.get_title()) == (3, True)
    assert sum("rho_0" in ax.get_title() for ax in plots.overview(ds).axes) == 2


def test_a_notebook_shows_each_figure_and_the_bar_once(tmp_path):
    def outputs(code):
        seen = []
        reply = client.execute_interactive(code, output_hook=seen.append, timeout=200)
        assert reply["content"]["status"] == "ok", reply["content"]
        shown = ("display_data", "execute_result", "stream")
        return [each["content"].get("data", each["content"]) for each in seen if each["msg_type"] in shown]

    with run_kernel(cwd=tmp_path, env=environment()) as client:
        run = "ds = gpumis.first_passage(L=[10, 20], rho0=1.6, backend='cpu', progress=True)"
        assert ["text/html" in each for each in outputs(f"import gpumis; {run}")] == [True]
        for code in ("gpumis.plots.overview(ds)", "gpumis.plots.survival(ds);", "gpumis.plots.overview(ds)"):
            assert ["image/png" in each for each in outputs(code)] == [True]


def test_the_header_names_k(command):
    assert "k = 2" in command("ensemble steady -L 11 --alpha 0.3 --beta 0.8 --t-max 100")[1].splitlines()[0]


def test_the_current_is_drawn_against_the_parameter_with_most_values():
    ds = gpumis.steady(L=20, ring=[0.2, 0.5, 0.7], slow_bond=[0.3, 0.6], t_max=100)
    assert plots.current(ds, Figure().subplots()).get_xlabel() == r"$\rho$"


def test_a_second_call_gets_its_own_colour_and_entry_or_those_it_is_given():
    ds, ax = gpumis.integrated_current(L=21, replicas=50), Figure().subplots()
    for options in ({}, {}, {"label": "mine", "color": "red"}):
        plots.cumulants(ds, ax, **options)
    colours = {line.get_label(): line.get_color() for line in ax.lines}
    assert len({colours[r"simulation: $|\kappa_1|$"], colours["simulation (2)"], "red"}) == 3
    assert colours["mine"] == "red"


def test_a_long_legend_leaves_the_curves_free():
    ds = gpumis.steady(L=10, rho0=[0.2, 0.5, 1.2], rhoL=[0.1, 0.7], t_max=100)
    ax = plots.density_profile(ds, Figure().subplots())
    ax.figure.draw_without_rendering()
    assert not ax.get_legend().get_window_extent().overlaps(ax.get_window_extent())


@pytest.mark.parametrize("name", ["", "ensemble", "ensemble steady", "export", "doctor"])
def test_a_switch_shows_no_type(name, command):
    status, out, _ = command(f"{name} --help")
    assert status == 0
    assert "--help" in out
    assert "bool" not in out.lower()


def test_a_large_table_does_not_fill_the_header(command):
    rates = " ".join(f"--rate {m},{n}={m}" for m in range(1, 9) for n in range(8))
    header = command(f"ensemble steady {rates} --ring 3 -L 5 --t-max 9 --out run.zarr")[1].splitlines()[0]
    assert "64 entries" in header
    assert len(header) < 160
    assert command("show run.zarr --json")[1].count("=") >= 64
