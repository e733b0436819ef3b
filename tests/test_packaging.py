import json
import os
import shutil
import subprocess
import sys
import zipfile

from support import ROOT, python


def test_the_wheel_adds_one_name_and_runs_outside_the_checkout(tmp_path):
    for folder in ("relay_gym", "agents", "baselines"):
        shutil.copytree(ROOT / folder, tmp_path / "source" / folder)
    for file in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / file, tmp_path / "source")
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", ".", "source"]
    subprocess.run(build, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall("site")
    assert [name for name in os.listdir("site") if ".dist-info" not in name] == ["relay_gym"]
    script = """
import relay_gym.agents, relay_gym.baselines, relay_gym.paper.reproduce, relay_gym.sweeps.sweep
from relay_gym.cli import main
assert all("site" in module.__file__ for module in (relay_gym.agents, relay_gym.baselines))
main("benchmark --scenario one-relay-b --policies mws,ppo,generalist --slots 200 --json".split())
"""
    found = python(script, env={**os.environ, "PYTHONPATH": str(tmp_path / "site")})
    assert len(json.loads(found)["results"]) == 3
