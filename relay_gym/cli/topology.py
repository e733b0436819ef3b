"""The flags that say how to read a topology file."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, NamedTuple

from relay_gym import checks
from relay_gym.checks import InputError
from relay_gym.cli import panels
from relay_gym.cli.values import parse_assignments, parse_value
from relay_gym.scenarios.resolve import load_scenario
from relay_gym.scenarios.topology_files import is_topology, reading_of

if TYPE_CHECKING:
    from relay_gym.topologies.reading import Reading


Flows = Annotated[
    str | None,
    panels.topology(
        metavar="N|to:NODE",
        help="The flows. A number takes that many of the file's greatest demands, or else random "
        "pairs of nodes. to:NODE gives a flow to that node from every node that can reach it. A "
        "list in JSON has [source, destination], with or without rates. Default: the file's "
        "demands, or else 4.",
    ),
]
Where = Annotated[
    list[str] | None,
    panels.topology(
        metavar="KEY=VALUE",
        help="Keep the edges with this attribute, as in type=wifi. graph=2 chooses among several "
        "graphs, by name or by number from 1. Repeatable.",
    ),
]
Quality = Annotated[
    str | None,
    panels.topology(
        metavar="NAME",
        help="The edges' attribute that holds the chance of success, or 1/NAME if it holds the "
        "reciprocal, as in 1/etx.",
    ),
]
FlowsSeed = Annotated[
    int | None, panels.topology(metavar="N", help="The seed of random flows. Default: 0.")
]


class TopologyFlags(NamedTuple):
    """The values of those flags. One that was not given is None."""

    flows: str | None
    where: list[str] | None
    quality: str | None
    flows_seed: int | None

    def read(
        self, scenario: str | None, load: float | None, settings: Mapping[str, object]
    ) -> "Reading | None":
        """Return what a topology file holds, or None if the scenario is something else.

        Raises:
            InputError: If a flag is given for a scenario that is no topology file.
        """
        if scenario is None or not is_topology(scenario):
            if given := [name for name, value in self._asdict().items() if value not in (None, [])]:
                load_scenario(scenario)  # a misspelt name or a damaged file is the likelier fault
                raise InputError(
                    f"--{given[0].replace('_', '-')} is for a topology file, such as NetJSON, "
                    f"GraphML or a table of links, and {scenario or 'the default'} is none"
                )
            return None
        if (flows := self.flows) is not None:
            if "flows" in settings:
                checks.warn("--set flows is unused, as --flows replaces it. Give only one")
            is_to_sink = flows.lower().startswith("to:")
            settings = {**settings, "flows": flows if is_to_sink else parse_value(flows)}
        where = parse_assignments("--where", self.where)
        options = {"load": load, "quality": self.quality, "where": where, "seed": self.flows_seed}
        return reading_of(scenario, options, settings)
