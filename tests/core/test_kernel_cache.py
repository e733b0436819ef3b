import os
import shutil
from pathlib import Path

import pytest
from support import python

import relay_gym

DRAW = """
import numpy as np
from relay_gym.core import jit, streams
from relay_gym.relay import rules as dynamics, state
from relay_gym.relay.description import Scenario
networks = state.new_networks([Scenario([0.5] * 40, [0] * 40)])
dynamics.restart(networks, np.arange(1), streams.network_keys(0, 1))
print(len(dynamics.restart.stats.cache_hits), jit.cache_folder(jit.__name__) is not None)
print(networks.channels.sum())
"""


@pytest.fixture
def copied(tmp_path):
    """A copy of the package, which a script in the current folder imports."""
    ignore = shutil.ignore_patterns("__pycache__")
    return shutil.copytree(Path(relay_gym.__file__).parent, tmp_path / "relay_gym", ignore=ignore)


def draw(cache):
    env = {**os.environ, "XDG_CACHE_HOME": str(cache), "NUMBA_CACHE_DIR": ""}
    return python(DRAW, env=env).split()


def test_a_change_in_another_file_leaves_no_stale_kernel(copied, tmp_path):
    cold, warm = draw(tmp_path / "cache"), draw(tmp_path / "cache")
    assert (cold[:2], warm) == (["0", "True"], ["1", "True", cold[2]])
    callee = copied / "core" / "streams.py"
    callee.write_text(callee.read_text().replace("    return word\n", "    return np.uint64(0)\n"))
    assert draw(tmp_path / "cache")[2] == "40" != cold[2]


def test_it_runs_with_no_writable_cache(copied, tmp_path):
    # A file where a folder should be stops even the superuser.
    (tmp_path / "blocked").touch()
    (copied / "core" / "__pycache__").touch()
    hits, cached, channels_on = draw(tmp_path / "blocked")
    assert (hits, cached) == ("0", "False")
    assert 0 < int(channels_on) < 40


SMALL_KERNELS = """
from relay_gym.core.jit import kernel
""" + "".join(f"@kernel\ndef add{n}(x):\n    return x + {n}\n" for n in range(6))


def test_damaged_files_are_compiled_again_and_mended(tmp_path):
    def hits():
        script = "import small\nfor n in range(6):\n    add = getattr(small, f'add{n}')\n"
        script += "    assert add(10) == 10 + n\n    print(len(add.stats.cache_hits))"
        return python(script, env={**os.environ, "NUMBA_CACHE_DIR": str(tmp_path)}).split()

    Path("small.py").write_text(SMALL_KERNELS)
    hits()
    files = [next(tmp_path.rglob(f"add{n}-*.nbc")) for n in range(6)]
    contents = [file.read_bytes() for file in files]
    middle = len(contents[3]) // 2
    flipped = contents[3][:middle] + bytes([contents[3][middle] ^ 1]) + contents[3][middle + 1 :]
    damaged = [b"", contents[1][:5], contents[2][:-20], flipped, contents[5]]
    for file, content in zip(files, damaged, strict=False):
        file.write_bytes(content)
    assert hits() == ["0"] * 5 + ["1"]
    assert hits() == ["1"] * 6


@pytest.mark.skipif(os.name != "posix", reason="needs a limit on the size of files")
def test_a_failed_write_never_makes_one_signature_run_anothers_code(tmp_path):
    env = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    full_disk = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))\n"
    Path("small.py").write_text(SMALL_KERNELS)
    assert python("import small; print(small.add1(1))", env=env) == "2"
    for prefix in (full_disk, "", ""):
        assert python(prefix + "import small; print(small.add1(0.5))", env=env) == "1.5"
    assert len([path for path in (tmp_path / "cache").rglob("*") if path.is_file()]) == 2


def test_running_uncompiled_is_refused_in_words():
    script = """
import warnings, gymnasium, relay_gym
from relay_gym.cli import main
warnings.simplefilter("error", RuntimeWarning)
for use in (
    lambda: gymnasium.make("RelayNetwork-v0").reset(),
    lambda: gymnasium.make_vec("RelayNetwork-v0", 2).reset(),
    lambda: relay_gym.evaluate("rq-csma", slots=10),
    lambda: relay_gym.evaluate(relay_gym.scheduler(lambda *_: None), slots=10),
    lambda: relay_gym.theory.optimum(relay_gym.Scenario([0.4, 0.7], [0.3, 0.2])),
):
    try:
        use()
    except relay_gym.InputError as error:
        print(error)
"""
    env = {**os.environ, "NUMBA_DISABLE_JIT": "1", "NUMBA_CACHE_DIR": "cache"}
    assert python(script, env=env).count("cannot run with NUMBA_DISABLE_JIT") == 5
