"""Input for a mesh that must not pass in silence, or be taken for a relay network's."""

from pathlib import Path

import pytest

from relay_gym import InputError, Mesh, Trace, load_scenario, sweep

FLOWS = [{"source": 0, "destination": 1, "rate": 0.1}]
FILE = """# Müller's farm
links = [{{ sender = "{0}", receiver = "b" }}]
flows = [{{ source = "{0}", destination = "b", rate = 0.1 }}]
"""


@pytest.mark.parametrize("cause", ["trace", "capacity_probs"])
def test_on_probs_may_only_repeat_a_fixed_share(cause):
    links = [{"sender": 0, "receiver": 1}, {"sender": 1, "receiver": 0}]
    if cause == "trace":
        mesh = Mesh(links, FLOWS, traces=[Trace([1, 1, 1, 0])])
    else:
        mesh = Mesh([links[0] | {"capacity_probs": [0.25, 0.5, 0.25]}, links[1]], FLOWS)
    for wrong in (1, 0.5, [0.5, 0.5]):
        with pytest.raises(InputError, match=rf"links\[0\].* 0.75 from its {cause}"):
            load_scenario(mesh, on_probs=wrong)
    assert load_scenario(mesh, on_probs=[0.75, 0.5]).on_probs == (0.75, 0.5)


def test_a_sweep_lists_the_settings_of_its_own_kind():
    with pytest.raises(InputError, match="interference") as refusal:
        sweep({"zzz": [1]}, "out", ["gms"], "line")
    assert "mishear_prob" not in str(refusal.value)


@pytest.mark.parametrize(
    ("name", "text"), [("a.toml", ""), ("a.toml", "# soon\n"), ("a.json", "\n"), ("a.json", "{}")]
)
def test_an_empty_file(name, text):
    Path(name).write_text(text)
    with pytest.raises(InputError, match="has no settings"):
        load_scenario(name)


@pytest.mark.parametrize(("name", "encoding"), [("Łódź", "cp1250"), ("Küche", "cp1252")])
def test_names_in_a_code_page_are_refused(name, encoding):
    path = Path("a.toml")
    for node, code in ((name, "utf-8"), (name, "utf-16"), ("barn", encoding)):
        path.write_text(FILE.format(node), code)
        assert load_scenario(path).labels == (node, "b")
    path.write_text(FILE.format(name), encoding)
    with pytest.raises(InputError, match="Save it as UTF-8"):
        load_scenario(path)
