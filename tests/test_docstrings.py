"""Every public function and class explains its parameters and its result, and its examples run."""

import doctest
import inspect
import re

import pytest
from support import assert_same

import gpumis

MODULES = (gpumis, gpumis.analysis, gpumis.exact, gpumis.plots, gpumis.theory)
PUBLIC = {f"{module.__name__}.{name}": getattr(module, name) for module in MODULES for name in module.__all__}
for owner in ("gpumis.Misanthrope", "gpumis.exact.MasterEquation"):
    methods = inspect.getmembers(PUBLIC[owner], inspect.isfunction)
    PUBLIC |= {f"{owner}.{name}": method for name, method in methods if not name.startswith("_")}
CALLABLE = {name: each for name, each in PUBLIC.items() if callable(each)}


@pytest.mark.parametrize("name", CALLABLE)
def test_a_docstring(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    thing, text = CALLABLE[name], inspect.getdoc(CALLABLE[name])
    assert text
    if not (inspect.isclass(thing) and issubclass(thing, BaseException)):
        described = re.findall(r"(?m)^(\w+)\n    \S", text.partition("Parameters\n---")[2])
        assert set(inspect.signature(thing).parameters) - {"self"} <= set(described)
        assert inspect.isclass(thing) or "Returns\n-------" in text
    example = doctest.DocTestParser().get_doctest(text, {"gpumis": gpumis}, name, None, 0)
    assert doctest.DocTestRunner().run(example).failed == 0


def test_a_signature_lists_the_shared_keywords_and_refuses_others():
    assert {"L", "rho0", "seed", "k", "rates", "out"} <= set(inspect.signature(gpumis.steady).parameters)
    with pytest.raises(TypeError, match="rho_0"):
        gpumis.steady(rho_0=1.6)


def test_one_flat_dictionary_describes_a_run():
    shared, table = {"L": 8, "ring": 0.5, "q": 0.5, "t_max": 9, "seed": 1}, {(3, 0): 2, (1, 0): 1}
    for model in ({"k": 1}, {"rates": table}):
        assert_same(gpumis.steady(**model, **shared), gpumis.steady(gpumis.Misanthrope(**model), **shared))
    with pytest.raises(gpumis.InputError, match="not both"):
        gpumis.steady(gpumis.Misanthrope(), k=1, **shared)
