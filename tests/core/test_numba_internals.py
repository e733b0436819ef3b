"""The private parts of Numba that core/jit.py uses. A failure here means that Numba changed one."""

import re
import tomllib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numba
import numpy as np
import pytest
from support import ROOT

from relay_gym.core import inspecting, jit
from relay_gym.evaluation import unrolling


@pytest.fixture(autouse=True)
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setattr(jit, "cache_folder", lambda *_: tmp_path / "cache")


def double(x):
    return 2 * x


def triple(x):
    return 3 * x


def call(function, x):
    return function(x)


def zeros(size):
    return np.zeros(size)


def test_nrt_turns_the_runtime_off():
    assert len(numba.njit(zeros)(2)) == 2
    with pytest.raises(numba.NumbaError):  # nothing can be allocated without it
        jit.kernel(zeros)(2)


def test_no_cfunc_wrapper_leaves_the_wrapper_out():
    def has_wrapper(function):
        function(1)
        return "cfunc." in function.inspect_llvm(function.signatures[0])

    assert has_wrapper(jit.entry(double)) and not has_wrapper(jit.kernel(triple))


def test_a_dispatcher_uses_the_cache_that_it_is_given_in_the_folder_that_we_choose():
    setting = numba.config.CACHE_DIR
    first, second = jit.kernel(double), jit.kernel(double)
    assert setting == numba.config.CACHE_DIR
    assert first(1) == second(1) == 2
    assert list(Path("cache").rglob("*.nbc")), "Numba no longer saves to a dispatcher's _cache"
    assert second.stats.cache_hits, "Numba no longer loads from a dispatcher's _cache"


def test_threads_that_compile_at_once_leave_numbas_settings_alone():
    setting = numba.config.CACHE_DIR
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(lambda x: jit.kernel(double)(x), range(40))) == list(range(0, 80, 2))
    assert setting == numba.config.CACHE_DIR


def test_only_versions_of_numba_whose_private_parts_were_tried_are_allowed():
    needs = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["dependencies"]
    tried = re.search(r"^numba==0\.(\d+)", (ROOT / "constraints.txt").read_text("utf-8"), re.M)
    (need,) = [each for each in needs if each.startswith("numba")]
    assert need.endswith(f",<0.{int(tried[1]) + 1}")


def test_overloads_give_an_entry_point_that_does_not_look_at_types():
    function = jit.kernel(double)
    for_floats = jit.compile_for(function, 1.5)
    assert repr(for_floats(2)) == "4.0"
    assert function.signatures == [(numba.float64,)]


def test_pointers_with_one_signature_share_one_compiled_caller():
    caller = jit.kernel(call)
    assert [caller(jit.pointer(jit.entry(f), 5), 5) for f in (double, triple)] == [10, 15]
    assert len(caller.signatures) == 1, "CompileResultWAP is no longer typed by its signature"


def test_no_other_module_uses_a_private_part():
    private = re.compile(
        r"numba\.(core|config)|\b_nrt\b|no_cfunc_wrapper|\.overloads|\.entry_point\b|ResultWAP"
    )
    sources = [
        p for top in ("relay_gym", "agents", "baselines") for p in ROOT.glob(f"{top}/**/*.py")
    ]
    users = {p.name for p in sources if private.search(p.read_text(encoding="utf-8"))}
    assert users == {"jit.py", "kernel_cache.py", "inspecting.py", "unrolling.py"}


def test_the_typed_form_shows_what_is_stored_where():
    @numba.njit
    def store(array, value):
        array[0] = value

    def cuts(value):
        return inspecting.cut_floats(store, (np.zeros(1, np.int64), value), {0: "array"})

    line = store.py_func.__code__.co_firstlineno + 2
    assert cuts(0.5) == [("array", __file__, line)], "Numba's type_annotation has changed"
    assert cuts(1) == []


def test_compiling_is_told_of_and_loading_is_not():
    told = []
    with jit.on_compile(told.append):
        jit.kernel(double)(1)
        count = len(told)
        jit.kernel(double)(1)
    assert count == len(told) > 0, "Numba's numba:compile event has changed"


def add_rows(table, totals):
    for row in range(len(table)):
        for run in range(table.shape[1]):
            totals[run] += table[row, run] * table.shape[1]


def test_a_lane_is_one_run_and_is_written_back():
    table, totals = np.arange(24).reshape(3, 8), np.ones(8, np.int64)
    unrolling.by_lanes(jit.entry(add_rows), 8, table, totals)(table, totals)
    assert totals.tolist() == (1 + table.sum(axis=0)).tolist(), "Numba's array model has changed"
