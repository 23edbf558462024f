import os

import pytest

from fiberwalk._core.costs import budgets
from fiberwalk._engines import planner as engines
from fiberwalk._model.basis import four_ti_two
from fiberwalk._native.sampled import draw


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    return _no_skips_in_ci((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report(collector):
    return _no_skips_in_ci((yield))


def _no_skips_in_ci(report):
    if report.skipped and os.environ.get("CI"):
        report.outcome, report.longrepr = "failed", f"CI allows no skip: {report.longrepr}"
    return report


@pytest.fixture(params=["with 4ti2", "without 4ti2"])
def either_4ti2(request, monkeypatch, tmp_path):
    """Runs a test twice. True when 4ti2 is on the PATH."""
    if request.param == "without 4ti2":
        monkeypatch.setenv("PATH", str(tmp_path))
        return False
    if four_ti_two.find_program() is None:
        pytest.skip("4ti2 is not installed")
    return True


@pytest.fixture(params=draw.supported_paths())
def vector_path(request, monkeypatch):
    monkeypatch.setenv("FIBERWALK_SIMD", request.param)
    return request.param


@pytest.fixture
def force(monkeypatch):
    """The one way to choose engines: after `force("NetworkSum")`, the planner knows no others."""
    every = list(engines.ENGINES)

    def restrict(*names, windows=False):
        """With `windows`, no law is so quick that it is summed whole."""
        if windows:
            monkeypatch.setattr(budgets, "QUICK", -1)
        chosen = [engine for name in names for engine in every if type(engine).__name__ == name]
        assert {type(engine).__name__ for engine in chosen} == set(names)
        monkeypatch.setattr(engines, "ENGINES", chosen)

    return restrict
