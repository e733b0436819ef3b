"""What a command's `--help` shows: its flags in panels, the names that they take, and examples."""

import textwrap
from typing import Any

from typer.core import TyperCommand

from relay_gym.cli import panels
from relay_gym.policies.catalogue import BUILT_IN, SUMMARIES
from relay_gym.scenarios.kinds import KINDS

Rows = list[tuple[str, str]]
"""Terms, each with its explanation."""


def policies_by_kind() -> dict[str, Rows]:
    """Return the built-in policies, under titles that say on which networks they play."""
    lists: dict[str, Rows] = {}
    for name, summary in SUMMARIES.items():
        kinds = [kind for kind, names in BUILT_IN.items() if name in names]
        where = "every network" if len(kinds) == len(BUILT_IN) else f"a {' or '.join(kinds)} only"
        lists.setdefault(f"Policies for {where}", []).append((name, summary))
    return lists


def networks_by_kind() -> Rows:
    """Return each kind of network with the names of its built-in scenarios."""
    return [(kind.name, ", ".join(kind.named)) for kind in KINDS]


# Contexts and formatters are Click's or Typer's own, depending on the version of Typer.
class Command(TyperCommand):
    """A command whose help is plain text in sections. Its `epilog` has an example on each line."""

    @property
    def examples(self) -> list[str]:
        """Command lines that show its use."""
        return (self.epilog or "").splitlines()

    def flags_by_panel(self, ctx: Any) -> dict[str, Rows]:
        """Return the arguments and the flags with their help, by the title of their panel."""
        lists: dict[str, Rows] = {title: [] for title in ("Arguments", *panels.TITLES, "Help")}
        for each in self.get_params(ctx):
            if row := each.get_help_record(ctx):
                otherwise = "Arguments" if each.param_type_name == "argument" else "Help"
                lists[getattr(each, "rich_help_panel", None) or otherwise].append(row)
        return {title: rows for title, rows in lists.items() if rows}

    def format_options(self, ctx: Any, formatter: Any) -> None:
        """Write the panels, and then the networks and the policies if it takes any."""
        taken = {each.name for each in self.params}
        lists = self.flags_by_panel(ctx)
        if taken & {"policy", "policies"}:
            lists |= policies_by_kind()
        for title, rows in lists.items():
            with formatter.section(title):
                formatter.write_dl(rows, col_max=24)
        for kind, names in networks_by_kind() if taken & {"scenario", "source"} else ():
            with formatter.section(f"Names of a {kind}"):
                # The formatter would break a name at its hyphen.
                for line in textwrap.wrap(names, formatter.width - 2, break_on_hyphens=False):
                    formatter.write(f"  {line}\n")

    def format_epilog(self, ctx: Any, formatter: Any) -> None:
        """Write the examples last, where they stay on the screen, and unwrapped, to be copied."""
        with formatter.section("Examples"):
            for example in self.examples:
                formatter.write(f"  {example}\n")
