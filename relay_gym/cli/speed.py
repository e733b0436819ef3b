"""The command `relay-gym speed`."""

from typing import Annotated

from relay_gym import checks
from relay_gym.cli import panels
from relay_gym.cli.common import Json, progress_bar, show
from relay_gym.reports.text import Table, format_number

EXAMPLES = ("relay-gym speed --repeats 15",)


def command(
    repeats: Annotated[int, panels.task(metavar="N", help="Rounds to take the median of.")] = 5,
    as_json: Json = False,
) -> None:
    """Time the environments and the evaluation on this machine.

    Each speed is also given as a ratio to that of a peer, which is timed in the same run.
    """
    from relay_gym.studies.speed import measure_speed  # slow to import

    with progress_bar("Timing") as progress:
        report = measure_speed(checks.whole("repeats", repeats, 1), progress)
    rows = []
    for race in report["races"]:
        millions = format_number(race["steps_per_second"] / 1e6, 3)
        rows.append([race["path"], millions, race["against"], format_number(race["ratio"], 3)])
    table = Table(["path", "M steps/s", "against", "ratio"], rows, (0, 2), "Speed")
    slots, links = (report[f"memory_ratio_for_ten_times_the_{each}"] for each in ("slots", "links"))
    ending = (
        f"Ten times the slots takes {slots:.2f} times the memory, and ten times the links "
        f"{links:.1f}.\nImport, gym.make and the first step take "
        f"{report['start_up_seconds']:.2f} s."
    )
    show(as_json, report, [table, ending])
