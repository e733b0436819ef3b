"""What users call documents every argument and its result, and has an example that runs."""

import doctest
import importlib
import inspect
import pkgutil
import re

import pytest

import relay_gym
from relay_gym import agents, baselines, theory, wrappers
from relay_gym.envs import single, vector

PACKAGES = (relay_gym, agents, baselines, theory, wrappers)
PUBLIC = {
    **{f"{p.__name__}.{name}": getattr(p, name) for p in PACKAGES for name in p.__all__},
    "Mesh.random": relay_gym.Mesh.random,
    "Mesh.from_networkx": relay_gym.Mesh.from_networkx,
    **{
        env.__name__: env
        for env in (
            single.RelayNetworkEnv,
            single.RelayMeshEnv,
            vector.RelayNetworkVectorEnv,
            vector.RelayMeshVectorEnv,
        )
    },
}
PUBLIC = {name: value for name, value in PUBLIC.items() if callable(value)}


def modules_with_examples():
    found = {}
    for package in PACKAGES[:3]:
        found[package.__name__] = package
        for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            source = module.module_finder.find_spec(module.name).loader.get_source(module.name)
            if ">>> " in source:
                found[module.name] = importlib.import_module(module.name)
    return {name: m for name, m in found.items() if ">>> " in inspect.getsource(m)}


WITH_EXAMPLES = modules_with_examples()


@pytest.mark.parametrize("name", PUBLIC)
def test_what_users_call_is_documented_in_full(name):
    value = PUBLIC[name]
    text = inspect.getdoc(value)
    assert ">>> " in text, "it has no example"
    if inspect.isclass(value) and issubclass(value, Exception):
        return
    arguments = [each for each in inspect.signature(value).parameters if each[0] != "_"]
    assert [a for a in arguments if not re.search(rf"^ +\**{a}:", text, re.MULTILINE)] == []
    if not inspect.isclass(value) and inspect.signature(value).return_annotation is not None:
        assert "Returns:" in text


@pytest.mark.parametrize("name", sorted(WITH_EXAMPLES))
def test_the_examples_run(name):
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    failed, attempted = doctest.testmod(WITH_EXAMPLES[name], optionflags=flags)
    assert attempted and not failed
