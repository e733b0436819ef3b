import json
import math
from pathlib import Path

import pytest
from support import make

from relay_gym import InputError, Scenario, Trace, evaluate, load_scenario, parallel_env, theory

TOML = (
    'format_version = 1\non_probs = [0.4, 0.7]\narrival_rates = [0.3, 0.2]\narrivals = "poisson"\n'
)
EXPECTED = Scenario([0.4, 0.7], [0.3, 0.2], arrivals="poisson")


def write(name, text, encoding="utf-8"):
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_text(text, encoding=encoding)
    return name


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_toml_and_json(encoding):
    assert load_scenario(write("a.toml", TOML, encoding)) == EXPECTED
    assert (
        load_scenario(write("A.JSON", json.dumps(EXPECTED.to_dict()).upper(), encoding)) == EXPECTED
    )


def test_a_file_is_taken_wherever_a_name_is(cli):
    file = write("a.toml", TOML)
    assert make(scenario=Path(file)).unwrapped.scenario == parallel_env(file).scenario == EXPECTED
    assert cli("capacity --json --scenario a.toml").json["load"] == theory.load(file)
    assert (
        evaluate("mws", file, slots=99).throughput == evaluate("mws", EXPECTED, slots=99).throughput
    )


def test_paths_are_relative_to_the_file():
    write("site/link.csv", "slot,up\n0,1\n1,0\n2,1\n")
    text = "arrival_rates = [0.1, 0.1]\non_probs = [0.5]\n"
    text += '[[traces]]\nfile = "link.csv"\ncolumns = ["up"]'
    found = load_scenario(write("site/a.toml", text))
    assert found == Scenario([0.5], [0.1, 0.1], traces=Trace([1, 0, 1]))
    stored = json.loads(json.dumps(found.to_dict()))
    assert load_scenario(stored) == found
    write("site/link.csv", "slot,up\n0,1\n1,1\n2,0\n")
    with pytest.raises(InputError, match="no longer holds"):
        load_scenario(stored)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        (
            "a.toml",
            TOML.replace("arrival_rates", "arival_rates"),
            "a.toml.*Did you mean 'arrival_rates'",
        ),
        ("a.toml", TOML + '[[traces]]\nfile = "x"\ntreshold = 1', "Did you mean 'threshold'"),
        ("a.toml", TOML + 'traces = ["gone.csv"]', "cannot read.*gone.csv"),
        ("a.toml", TOML.replace("= 1", "= 2"), "newer"),
        ("a.toml", "on_probs = [0.4,", "TOML"),
        ("a.json", "[1]", "table of settings"),
        ("a.json", '{"ack_period": 1, "ack_period": 2}', "twice"),
    ],
)
def test_faults_are_named(name, text, message):
    with pytest.raises(InputError, match=message):
        load_scenario(write(name, text))


def test_a_link_budget_is_stored_and_gives_way_to_on_probs():
    faded = Scenario(mean_snr_db=5, threshold_db=5, arrival_rates=[0.1, 0.1])
    assert faded.on_probs == pytest.approx([math.exp(-1)] * 2)
    Path("faded.json").write_text(json.dumps(faded.to_dict()))
    assert load_scenario("faded.json") == faded
    assert load_scenario(faded, on_probs=[0.5, 0.5]) == Scenario([0.5, 0.5], [0.1, 0.1])
    with pytest.raises(InputError, match="in place of on_probs"):
        load_scenario(faded, on_probs=[0.5, 0.5], threshold_db=3)
