"""Imports run one way, between layers and between files."""

import ast
import graphlib
import json
import re

import pytest
from support import ROOT, python, small

import gpumis
from gpumis.engines import ENGINES
from gpumis.ensembles import ENSEMBLES

LAYERS = ["version", "common", "tables", "random", "model", "theory", "experiments", "defaults", "estimates"]
LAYERS += ["backends", "engines", "store", "running", "analysis", "plots", "request", "precision"]
LAYERS += ["ensembles", "api", "exact", "exporting", "paper", "cli", "__init__", "__main__"]
# What a layer may not import, though it lies below.
BARRED = {
    "backends": {"model", "theory", "experiments", "defaults", "estimates"},
    "store": {"defaults", "estimates", "backends", "engines"},
    "analysis": {"backends", "engines", "store", "running"},
    "plots": {"backends", "engines", "store", "running"},
}
FILES = {
    ".".join(file.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): file
    for file in (ROOT / "gpumis").rglob("*.py")
    if "__pycache__" not in file.parts
}


def imported_by(module):
    """Wherever the import stands, and also where a text names the module, as that of a kernel does."""
    source = FILES[module].read_text()
    names = set()
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0
            for alias in node.names:
                whole = f"{node.module}.{alias.name}"
                names.add(whole if whole in FILES else node.module)
    if "CpuKernel(" in source:
        names |= {f"{module}.{name}" for name in re.findall(r'[".](\w+)\.(?:advance|draw)\w*"', source)}
    if module == "gpumis":
        names |= {f"gpumis.{name}" for name in (*gpumis._MODULES, *gpumis._HOMES.values(), "api")}
    return names & set(FILES)


IMPORTS = {module: imported_by(module) for module in FILES}


def layer(module):
    return module.split(".")[1] if "." in module else "__init__"


def test_no_circle_between_files():
    graphlib.TopologicalSorter(IMPORTS).prepare()  # which raises on a circle, and names its files
    assert "gpumis.engines.passage.lanes" in IMPORTS["gpumis.engines.passage"]


def test_every_import_by_name_is_among_those_followed():
    by_name = re.compile(r"import_module|resolve_name|__import__|exec_module")
    users = {module for module, file in FILES.items() if by_name.search(file.read_text())}
    assert users == {
        "gpumis",
        "gpumis.backends.cpu.kernel",
        "gpumis.cli.observing",
    }  # the last, of users' modules


def test_imports_run_down_the_layers():
    for module, imports in IMPORTS.items():
        for used in map(layer, imports):
            assert LAYERS.index(used) <= LAYERS.index(layer(module)), f"{module} imports {used}"
            assert used not in BARRED.get(layer(module), ()), f"{module} imports {used}"


def test_the_defaults_rest_on_no_heuristic():
    reached = {module for module in FILES if layer(module) == "defaults"}
    while further := set().union(*map(IMPORTS.get, reached)) - reached:
        reached |= further
    assert not reached & {"gpumis.estimates", "gpumis.theory", "gpumis.theory.well", "gpumis.theory.kink"}


def test_opening_a_store_loads_no_engine_and_no_ensemble(path):
    small("steady", out=path)
    script = f"import gpumis, json, sys; gpumis.open({str(path)!r}); print(json.dumps(list(sys.modules)))"
    loaded = set(json.loads(python("-c", script)))
    assert "gpumis.store.reader" in loaded
    assert not loaded & {"gpumis.engines", "gpumis.ensembles", "gpumis.running", "numba", "matplotlib"}


@pytest.mark.parametrize("engine", ENGINES)
def test_nothing_outside_its_folder_knows_an_engine(engine):
    for module, file in FILES.items():
        if file.parent.name != engine and module != "gpumis.engines":
            assert not re.search(rf'engines\.{engine}\b|(==|!=|in) \(?"{engine}"', file.read_text()), file


def test_few_files_branch_on_an_ensemble():
    pattern = re.compile(rf'ensemble.*(==|!=|in) \(?"({"|".join(ENSEMBLES)})"')
    branching = {module for module, file in FILES.items() if pattern.search(file.read_text())}
    assert branching == {"gpumis.experiments.codec", "gpumis.plots.overview"}  # nothing else tells msd apart
