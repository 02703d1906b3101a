"""The filters of warnings belong to the user."""

import re
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import gpumis
from gpumis import analysis, plots
from gpumis.ensembles.summary import summarise


def test_no_source_file_changes_a_filter():
    changes = re.compile("catch_warnings|simplefilter|filterwarnings|resetwarnings|ContextVar")
    files = Path(gpumis.__file__).parent.rglob("*.py")
    assert not [file for file in files if changes.search(file.read_text(encoding="utf-8"))]


def test_estimators_in_threads_leave_the_filters_alone():
    ds = gpumis.steady(k=1, L=[10, 20], alpha=1, beta=1, seed=1)
    expected = analysis.time_average(ds)
    before = list(warnings.filters)
    with ThreadPoolExecutor(8) as pool:
        assert all(each.equals(expected) for each in pool.map(analysis.time_average, [ds] * 16))
    assert warnings.filters == before


def test_padding_and_stores_draw_no_remark_from_other_libraries(path, monkeypatch):
    monkeypatch.setattr("gpumis.store.layout.EAGER_BYTES", 0)
    with warnings.catch_warnings(action="error"):
        warnings.simplefilter("ignore", gpumis.ResultWarning)
        for run in (gpumis.steady, gpumis.msd, gpumis.trajectory):
            run(L=[10, 20], rho0=1.3, t_max=20, replicas=[2, 3], seed=1, out=path, overwrite=True)
            lazy = gpumis.resume(path, replicas=[2, 4])
            assert len(summarise(lazy)["points"]) == 2
        plots.overview(lazy)
