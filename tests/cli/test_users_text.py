"""What a user wrote stays as it is, in messages, printed commands and plots."""

import ast
import io
import pickle
import shlex

import pytest
import xarray as xr
from matplotlib.text import Text
from support import JOIN, ROOT, small, stop_early

from gpumis import InputError, plots


@pytest.mark.parametrize(
    "name", ["a`b`.zarr", "./-x.zarr", "run{}.zarr", "it's $HOME.zarr", "`t_max`", "./~"]
)
def test_the_advised_command_resumes_that_store(name, command, monkeypatch, tmp_path):
    def follow(said):
        advised = (
            said.partition("gpumis resume ")[2].splitlines()[0].removesuffix(" computes that part again.")
        )
        assert command(["resume", *shlex.split(advised)])[0] == 0

    stop_early(monkeypatch, "msd", name)
    follow(command(["ensemble", "fpt", "--rho0", "1.6", f"--out={name}"])[2])
    min((tmp_path / name / "shock").glob("c*")).unlink()
    follow(command(["show", name])[2])
    assert command(["show", name])[0] == 0


def test_a_value_is_not_taken_for_a_parameter(command):
    assert "--rho0 needs a number, not '`t_max`{0}'" in command(["theory", "--rho0", "`t_max`{0}"])[2]


def test_an_error_keeps_its_flags_when_it_is_pickled():
    error = pickle.loads(pickle.dumps(InputError("`{}` is {}.", "t_max", "`L`")))
    assert (str(error), error.for_command_line()) == ("`t_max` is `L`.", "--t-max is `L`.")


def test_no_template_is_made_from_values():
    for file in (ROOT / "gpumis").rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.Call) and getattr(node.func, "id", "") in ("InputError", "message"):
                assert not isinstance(node.args[0], ast.JoinedStr | ast.BinOp), f"{file}:{node.lineno}"


@pytest.mark.parametrize("ensemble", ["fpt", "steady", "trajectory"])
def test_a_label_is_not_typeset(ensemble):
    runs = [small(ensemble, L=9, replicas=3, seed=seed) for seed in (1, 2)]
    labels = xr.DataArray(["run_$A_$B", "_b"], dims="_$run_$", name="_$run_$")
    figure = plots.overview(xr.concat(runs, labels, **JOIN))
    figure.savefig(io.BytesIO())
    assert any(r"run_\$A_\$B" in text.get_text() for text in figure.findobj(Text))
