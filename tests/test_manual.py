"""The site builds, and what its pages tell a reader to type does what they say."""

import math
import os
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
    reference = "".join(page(f"api/{file.stem}") for file in (DOCS / "api").glob("*.rst"))
    for module in (gpumis, gpumis.analysis, gpumis.exact, gpumis.plots, gpumis.theory):
        for name in set(module.__all__) - {"__version__", "analysis", "exact", "plots", "theory"}:
            assert f'id="{module.__name__}.{name}"' in reference
    assert "ArrayLike" in reference
    assert "_SupportsArray" not in reference
    assert 'href="../api/analysis.html#gpumis.analysis.power_law"' in page("guides/analysis")
    assert 'href="commands.html#cmdoption-footprint"' in page("model")
    assert 'href="gallery/16_kls.html"' in page("limits")
    for name in ("model", "algorithms", "gallery/16_kls"):
        assert "<math" in page(name)
        assert not re.search(r'<script[^>]* src="http|<mi>(&|\\)[^#]', page(name))


def test_every_link_works_in_the_repository():
    for file in (ROOT / "README.md", *DOCS.glob("*.md"), *DOCS.glob("guides/*.md")):
        text = re.sub(r"```.*?```", "", file.read_text(encoding="utf-8"), flags=re.DOTALL)
        for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
            target = file.parent / path if path else file
            assert target.exists(), (file, path)
            assert "gallery" not in path, "a link goes to the example that its page is built from"
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8").lower(), re.MULTILINE)
                anchors = [re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings]
                assert anchor in anchors, (file, path, anchor)


def follow(page, command, capsys):
    """Run each block of code. A block of text that comes right after one is what it prints.

    With GPUMIS_WRITE_OUTPUT=1, that block is written into the page instead of being checked.
    """
    shutil.copytree(DOCS / "samples", "docs/samples", dirs_exist_ok=True)
    names = {}

    def with_output(block):
        source, kind, code, shown = block.groups()
        if kind == "python":
            exec(code, names)
            printed = capsys.readouterr().out
        for line in code.splitlines() if kind == "sh" else ():
            status, printed, notes = command(shlex.split(line)[1:])
            assert (status, notes.count("Warning")) == (0, 0), notes
        if shown is None:
            return source
        if printed.split() == shown.split():
            return block[0]
        lines = [line.rstrip() for line in printed.strip("\n").splitlines()]
        return "\n".join([source, "", "```text", *lines, "```"])

    text = (DOCS / page).read_text(encoding="utf-8")
    blocks = r"(```(sh|python)\n(.*?)```)(?:\n\n```text\n(.*?)```)?"
    found = re.sub(blocks, with_output, text, flags=re.DOTALL)
    if os.environ.get("GPUMIS_WRITE_OUTPUT"):
        (DOCS / page).write_text(found, encoding="utf-8")
    else:
        assert found == text
    return names


def assert_estimate(found, expected):
    assert_within(found.value.values.ravel(), found.error.values.ravel(), np.array(expected))


@pytest.mark.filterwarnings("error::gpumis.ResultWarning")
class TestPages:
    def test_the_tutorial(self, command, capsys):
        assert follow("tutorial.md", command, capsys)["fit"].exponent > 2
        assert Path("fpt.png").exists()

    def test_the_guides(self, command, capsys):
        names = {}
        for guide in ("precision", "analysis", "observing", "joining", "exporting", "freezing"):
            names |= follow(f"guides/{guide}.md", command, capsys)
        assert (names["jammed"].value.diff("alpha") > 0).all()
        assert names["both"].fpt.count() == 400
        assert names["sweep"].fpt.count("replica").to_numpy().tolist() == [200, 100]
        assert names["profiles"].shape == (20, 2)
        assert follow("model.md", command, capsys)["equation"].stationary().sum() == pytest.approx(1)

    @pytest.mark.parametrize("page", ["conventions.md", "guides/genes.md"])
    def test_the_samples(self, page, command, capsys):
        follow(page, command, capsys)
        text = (DOCS / page).read_text(encoding="utf-8")
        for name in re.findall(r"samples/([\w.]+)\)", text):
            lines = (DOCS / "samples" / name).read_text(encoding="utf-8").splitlines()
            assert "\n".join(lines[: 4 if name == "genes.csv" else None]) in text

    def test_the_recipes(self, command, capsys):
        names = follow("guides/recipes.md", command, capsys)
        tasep = gpumis.Misanthrope(k=1)
        solve = gpumis.exact.MasterEquation

        assert names["stretches"](np.array([1, 1, 0, 1, 0, 0, 1]) == 1).tolist() == [1, 1, 0, 1]
        # All configurations of the ring are equally likely.
        headways = [math.comb(48 - gap, 18) / math.comb(49, 19) for gap in range(4)]
        clusters = [50 * math.comb(48 - size, 20 - size) / math.comb(50, 20) for size in (1, 2, 3)]
        assert_estimate(names["headways"], headways)
        assert_estimate(names["clusters"], clusters)

        ring = solve(tasep, L=12, ring=0.25)
        later = ring.evolve(ring.states[:, 1] / ring.states[:, 1].sum(), 2) @ ring.states
        assert_estimate(names["correlation"], 0.25 * (later[:4] - 0.25))

        # By the time 1, the seed has hardly reached beyond 13 sites.
        short = solve(rules=names["contact"], L=14)
        spread = short.evolve(short.configuration("0000001000000"), 1)
        assert_estimate(names["particles"].sel(time=1), spread @ short.states.sum(axis=1))
        assert_estimate(names["alive"].sel(time=1), spread @ short.states.any(axis=1))

        chains = [solve(tasep, L=9, alpha=alpha, beta=0.5) for alpha in (0.9, 0.1, 0.9, 0.1)]
        distribution = chains[0].configuration("00000000")
        for step, chain in enumerate(chains):
            distribution = chain.evolve(distribution, 5)
            assert_estimate(names["filling"][step], distribution @ chain.states.sum(axis=1))

        true_rates = np.array([1, 0.5, 1, 2, 0.8])
        gene = solve(tasep, L=6, site_rates=true_rates, alpha=0.1)
        assert names["measured"] == pytest.approx(gene.stationary() @ gene.states, abs=1e-5)
        relative_error = (names["density"].error / names["density"].value).values
        assert_within(names["rates"] / true_rates, relative_error, 1)

    def test_the_pool_is_balanced(self, command, capsys):
        names = follow("guides/ribosome-pool.md", command, capsys)
        assert names["surplus"](names["free"] - 0.02) < 0 < names["surplus"](names["free"] + 0.02)


def test_the_commands_of_the_readme_and_the_gallery_are_accepted(command, monkeypatch):
    command("ensemble steady --k 1 -L 11 --alpha 0.3 --beta 0.8 --t-max 99 --observe final --out before.zarr")
    Path("genes.csv").write_text("gene,rate\n" + "a,1\n" * 20 + "b,0.5\n" * 30)
    shutil.copytree(DOCS / "samples", "docs/samples")
    texts = "\n".join(file.read_text(encoding="utf-8") for file in (ROOT / "README.md", *EXAMPLES))
    lines = re.findall(r"gpumis (ensemble [^`\n]*)", texts)
    assert len(lines) > 15
    monkeypatch.setattr("gpumis.running.runner.run", lambda *_: None)
    monkeypatch.setattr("gpumis.ensembles.ensemble.Ensemble.for_precision", lambda *_: None)
    monkeypatch.setattr("gpumis.cli.report.present", lambda *_: None)
    for line in lines:
        status, _, notes = command(shlex.split(line, comments=True))
        assert (status, re.sub(r"Reading \S*genes.csv.*\n", "", notes)) == (0, ""), line


@pytest.mark.parametrize(
    ("options", "count"),
    [
        ("steady --alpha 0.3 --beta 0.7", 1),
        ("steady --alpha 0.3 --beta 0.7 --q 0.5 --quiet", 1),
        ("steady --ring 0.5 --attach 0.1 --detach 0.1", 1),
        ("steady --alpha 0.3 --beta 0.7 --k 2", 0),
        ("steady --alpha 0.3 --beta 0.7 --footprint 2", 0),
        ("steady --alpha 0.3:0.1 --beta 0.7", 0),
        ("steady --rho0 1.6", 0),
        ("msd --alpha 0.3 --beta 0.7", 0),
    ],
)
def test_end_rates_without_a_model_point_to_the_tasep(options, count, command):
    status, _, notes = command(f"ensemble {options} -L 8 --t-max 50 --replicas 2")
    assert (status, notes.count("For the TASEP give --k 1")) == (0, count)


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
    late = example("contact")["survival"].isel(b=1, time=[5, -1])
    span = np.log(late.time[1] / late.time[0])
    error = np.hypot(*(late.error / late.value)) / span
    assert_within(np.log(late.value[0] / late.value[1]) / span, error, 0.1595)
