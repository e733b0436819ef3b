"""relay-gym capacity"""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from relay_gym import theory
from relay_gym.checks import InputError
from relay_gym.cli.common import Json, show
from relay_gym.cli.network import with_network
from relay_gym.cli.values import values
from relay_gym.files import make_folder, versions, write_csv, write_json
from relay_gym.reports.benchmark_tables import describe
from relay_gym.reports.text import Section, Table, figure
from relay_gym.scenarios.resolve import load_scenario
from relay_gym.scenarios.scenario import Scenario
from relay_gym.theory.capacity import load_note

FORMAT_VERSION = 1


def _sections(scenario: Scenario, document: dict[str, Any]) -> list[Section]:
    columns = zip(
        scenario.on_probs, scenario.arrival_rates, document["greatest_rates"], strict=True
    )
    rows = [
        [f"relay {node}" if node else "source", *(figure(number, 6) for number in numbers)]
        for node, numbers in enumerate(columns)
    ]
    verdict = (
        load_note(scenario) or f"Load {figure(document['load'], 6)}: the traffic can be carried."
    )
    if best := document["optimum"]:
        mean, low, high = (figure(best[name], 5) for name in ("mean_backlog", "low", "high"))
        verdict += f"\nOptimum: a mean backlog of {mean}, between {low} and {high}."
    headings = ["node", "ON share", "arrival rate\n(packets/slot)", "greatest rate\n(packets/slot)"]
    return [
        f"{describe(scenario)}\n{verdict}",
        Table(headings, rows, title="Each node's traffic"),
        "A greatest rate holds with the others' rates as they are. - means that they are too much.",
    ]


@with_network
def command(
    network: Scenario | None,
    optimum: Annotated[bool, Option("--optimum", help="Also solve for the optimum.")] = False,
    nodes: Annotated[str, Option(metavar="X,Y", help="The two nodes of the plot.")] = "1,0",
    out: Annotated[Path | None, Option(help="A folder for the results and the plot.")] = None,
    as_json: Json = False,
) -> None:
    """The load, each node's greatest rate, and the capacity region."""
    scenario, pair = load_scenario(network), values(nodes)
    if len(pair) != 2:
        raise InputError(f"--nodes must be two nodes, as in 1,0; got {nodes!r}")
    edge = theory.boundary(scenario, pair[0], pair[1], points=400 if out else 0)
    if out is not None:
        make_folder(out)
    document = {
        "format_version": FORMAT_VERSION,
        "scenario": scenario.to_dict(),
        "versions": versions(),
        "load": theory.load(scenario),
        "greatest_rates": theory.greatest_rates(scenario),
        "optimum": theory.optimum(scenario).to_dict() if optimum else None,
    }
    show(as_json, document, _sections(scenario, document))
    if out is not None:
        from relay_gym.reports.region import region_figure  # Matplotlib is slow to import
        from relay_gym.reports.style import save_figure

        write_json(out / "capacity.json", document)
        rows = [{f"lambda_{pair[0]}": across, f"lambda_{pair[1]}": up} for across, up in edge]
        write_csv(out / "region.csv", rows)
        save_figure(region_figure(scenario, edge, *map(int, pair)), out / "region")
