"""The site builds, and what its pages tell a reader to type does what they say."""

import re
import runpy
import shlex
import shutil
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy.special import i0e
from support import ROOT, assert_mean, assert_within, python

import gpumis

DOCS = ROOT / "docs"
EXAMPLES = sorted((DOCS / "examples").glob("*.py"))


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def test_the_site(tmp_path):
    shutil.copytree(DOCS, tmp_path / "docs", ignore=shutil.ignore_patterns("gallery"))
    python("-m", "sphinx", "--quiet", "--fail-on-warning", tmp_path / "docs", tmp_path / "site")

    def page(name):
        return (tmp_path / "site" / f"{name}.html").read_text(encoding="utf-8")

    for example in EXAMPLES:
        assert f"sphx_glr_{example.stem}_001.png" in page(f"gallery/{example.stem}")
        assert "sphx-glr-script-out" in page(f"gallery/{example.stem}")
    reference = page("api")
    for module in (gpumis, gpumis.analysis, gpumis.exact, gpumis.plots, gpumis.theory):
        for name in set(module.__all__) - {"__version__", "analysis", "exact", "plots", "theory"}:
            assert f'id="{module.__name__}.{name}"' in reference
    assert "ArrayLike" in reference
    assert "_SupportsArray" not in reference
    assert 'href="../api.html#gpumis.analysis.power_law"' in page("guides/analysis")
    assert 'href="commands.html#cmdoption-footprint"' in page("model")
    assert 'class="math' in page("model")


def follow(page, command, capsys):
    """Run each block of code. A block of text that comes right after one is what it prints."""
    names = {}
    blocks = r"```(sh|python)\n(.*?)```(?:\n\n```text\n(.*?)```)?"
    for kind, code, shown in re.findall(blocks, (DOCS / page).read_text(encoding="utf-8"), re.DOTALL):
        if kind == "python":
            exec(code, names)
            printed = capsys.readouterr().out
        for line in code.splitlines() if kind == "sh" else ():
            status, printed, notes = command(shlex.split(line)[1:])
            assert (status, notes.count("Warning")) == (0, 0), notes
        if shown:
            assert printed.split() == shown.split()
    return names


@pytest.mark.filterwarnings("error::gpumis.ResultWarning")
class TestPages:
    def test_the_tutorial(self, command, capsys):
        assert follow("tutorial.md", command, capsys)["fit"].exponent > 2
        assert Path("fpt.png").exists()

    def test_the_guides(self, command, capsys):
        names = {}
        for guide in ("precision", "analysis", "observing", "joining", "exporting"):
            names |= follow(f"guides/{guide}.md", command, capsys)
        assert (names["jammed"].value.diff("alpha") > 0).all()
        assert names["both"].fpt.count() == 400
        assert names["sweep"].fpt.count("replica").to_numpy().tolist() == [200, 100]
        assert names["profiles"].shape == (20, 2)
        assert follow("model.md", command, capsys)["equation"].stationary().sum() == pytest.approx(1)

    def test_the_pool_is_balanced(self, command, capsys):
        names = follow("guides/ribosome-pool.md", command, capsys)
        assert names["surplus"](names["free"] - 0.02) < 0 < names["surplus"](names["free"] + 0.02)


def test_the_commands_of_the_readme_and_the_gallery_are_accepted(command, monkeypatch):
    command("ensemble steady --k 1 -L 11 --alpha 0.3 --beta 0.8 --t-max 99 --observe final --out before.zarr")
    Path("genes.csv").write_text("gene,rate\n" + "a,1\n" * 20 + "b,0.5\n" * 30)
    texts = "\n".join(file.read_text(encoding="utf-8") for file in (ROOT / "README.md", *EXAMPLES))
    lines = re.findall(r"gpumis (ensemble [^`\n]*)", texts)
    assert len(lines) > 15
    monkeypatch.setattr("gpumis.running.runner.run", lambda *_: None)
    monkeypatch.setattr("gpumis.ensembles.ensemble.Ensemble.for_precision", lambda *_: None)
    monkeypatch.setattr("gpumis.cli.report.present", lambda *_: None)
    for line in lines:
        status, _, notes = command(shlex.split(line, comments=True))
        assert (status, re.sub(r"Reading genes.csv.*\n", "", notes)) == (0, ""), line


def example(name):
    (file,) = (each for each in EXAMPLES if each.stem.endswith(name))
    return runpy.run_path(str(file))


def test_the_current_from_a_step_has_the_skewness_of_tracy_and_widom():
    last = example("step")["last"]
    assert_within(last.skewness, last.skewness_error, -0.2241)


def test_a_second_class_particle():
    names = example("second_class")
    assert_mean(names["in_a_shock"].sel(time=200) - names["in_a_shock"].sel(time=100), 30)
    assert_mean(names["in_a_fan"] > 0.5, 0.25)


def test_annihilation():
    density = example("annihilation")["density"]
    assert_within(density.value, density.error, i0e(4 * density.time.values))


def test_the_critical_contact_process():
    late = example("contact")["density"].isel(b=1, time=[5, -1])
    span = np.log(late.time[1] / late.time[0])
    error = np.hypot(*(late.error / late.value)) / span
    assert_within(np.log(late.value[0] / late.value[1]) / span, error, 0.1595)
