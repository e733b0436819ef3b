"""The site's reference leaves out nothing that the packages export."""

import re

import pytest
from support import ROOT

import relay_gym
from relay_gym import agents, baselines, theory, toolkit, wrappers
from relay_gym.policies.catalogue import BUILT_IN

TEXT = "".join(page.read_text("utf-8") for page in (ROOT / "docs" / "reference").glob("*.md"))
DOCUMENTED = set(re.findall(r"^\.\. auto\w+:: (\S+)", TEXT, re.MULTILINE))


@pytest.mark.parametrize("package", [relay_gym, agents, baselines, theory, wrappers])
def test_every_exported_name_has_an_entry(package):
    assert {f"{package.__name__}.{name}" for name in package.__all__} - DOCUMENTED == set()


def test_every_name_of_the_toolkit_has_an_entry_or_is_explained():
    explained = re.findall(r"`(?:toolkit\.)?(\w+)`", TEXT)
    missing = [name for name in toolkit.__all__ if f"relay_gym.toolkit.{name}" not in DOCUMENTED]
    assert set(missing) - set(explained) == set()


def test_every_kind_of_network_has_its_policies_listed():
    assert set(re.findall(r"\{built-in-policies\} (.*)", TEXT)) == set(BUILT_IN)
