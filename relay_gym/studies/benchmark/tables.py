"""What a benchmark says, as tables and sentences."""

import math
from collections.abc import Callable, Mapping, Sequence

from relay_gym.evaluation.result import Result
from relay_gym.reports.text import Section, Table, format_number, interval
from relay_gym.scenarios.kinds import describe, known_load
from relay_gym.studies.benchmark.comparison import Comparison
from relay_gym.studies.cost import BACKLOG, KEPT_FILLING, LOSS

Column = Callable[[Result], str]
"""Returns a policy's cell in one column."""

MAX_PRINTED_FLOWS = 8
"""The losses of more flows than this are only on the page and in the files."""
_TEXT_HEADINGS = ("policy", "stability", "access", "schedules", "not compared")
_SHARE_HEADINGS = {
    "idle_share": "idle\n(of slots)",
    "collision_share": "claims collide\n(of slots)",
    "data_collision_share": "data collide\n(of slots)",
    "guard_share": "guard decides\n(of slots)",
}


def _heading(comparison: Comparison) -> str:
    plan, optimum = comparison.plan, comparison.optimum
    lines = [describe(comparison.scenario)]
    if load := known_load(comparison.scenario):
        lines.append(f"Load {load}.")
        if optimum:
            least = format_number(optimum.mean_backlog)
            lines[-1] += f" Optimum: a long-run mean backlog of {least} packets."
    runs = f"{plan.runs:,} runs" if plan.runs > 1 else "1 run"
    start = f"after a warm-up of {plan.warmup:,}" if plan.warmup else "from empty queues"
    spread = "± is the 90% interval across runs" if plan.runs > 1 else "One run gives no interval"
    lines.append(f"{runs} of {plan.slots:,} slots {start}, seed {plan.seed}. {spread}.")
    return "\n".join(lines)


def _table(title: str, results: Sequence[Result], columns: Mapping[str, Column]) -> Table:
    """Return a table with a row for each policy: its name, and then these columns by heading."""
    headings = ["policy", *columns]
    rows = [[result.policy, *(cell(result) for cell in columns.values())] for result in results]
    text_columns = [index for index, heading in enumerate(headings) if heading in _TEXT_HEADINGS]
    return Table(headings, rows, text_columns, title)


def _backlog_table(comparison: Comparison) -> Table:
    columns: dict[str, Column] = {BACKLOG.heading: lambda r: interval(r.mean_backlog)}
    if comparison.tuned:
        columns["ratio to\ntuned"] = lambda r: interval(comparison.ratio_to_tuned(r))
    if comparison.optimal:
        columns["ratio to\noptimal"] = lambda r: interval(comparison.ratio_to_optimal(r))
    columns["mean delay\n(slots)"] = lambda r: interval(r.mean_delay)
    columns["stability"] = lambda r: r.stability
    return _table("Backlog and delay: lower is better", comparison.results, columns)


def _loss_table(comparison: Comparison) -> Table:
    columns: dict[str, Column] = {LOSS.heading: lambda r: LOSS.text(r.loss)}
    if comparison.tuned:
        columns["ratio to\ntuned"] = lambda r: interval(comparison.ratio_to_tuned(r))
    if not comparison.scenario.is_bounded:
        columns["stability"] = lambda r: r.stability
    if not all(result.is_comparable for result in comparison.results):
        columns["not compared"] = lambda r: "" if r.is_comparable else KEPT_FILLING
    return _table("Loss: lower is better", comparison.results, columns)


def _loss_by_flow_table(comparison: Comparison) -> Table:
    """Return a row for each policy and flow, as many flows would not fit as columns."""
    rows = [
        [result.policy, flow, LOSS.text(loss), "" if result.is_comparable else KEPT_FILLING]
        for result in comparison.results
        for flow, loss in zip(comparison.scenario.owners, result.loss_by_flow or (), strict=True)
    ]
    headings = ["policy", "traffic of", LOSS.heading, "not compared"]
    width = 4 if any(row[-1] for row in rows) else 3
    return Table(headings[:width], [row[:width] for row in rows], (0, 1, 3), "Loss of each flow")


def _explain_ratios(comparison: Comparison) -> str:
    if comparison.tuned is None:
        return ""
    settings = comparison.tuned.policy_settings
    rule = f"sp-bp:bias={settings['bias']:g}:metric={settings['metric']}"
    if settings.get("resolve") == "greedy":
        rule += ":resolve=greedy"
    references = {"tuned": comparison.tuned, "optimal": comparison.optimal}
    means = [f"{name} has {format_number(r.cost.mean)}" for name, r in references.items() if r]
    compared, barred = "mean backlogs", "An unstable policy"
    if comparison.scenario.is_lossy:
        compared, barred = "losses", "A policy whose queues keep filling"
    return (
        f"Ratios compare {compared} on the same sample paths, where {' and '.join(means)}. "
        f"{barred} gets none. tuned, the classical yardstick, is {rule} here."
    )


def _share_column(name: str) -> Column:
    return lambda result: interval(result.figures()[name], percent=True)


def _channel_table(results: Sequence[Result]) -> Table:
    """Return the table of the channel's use, without the columns that would say nothing."""
    columns: dict[str, Column] = {"access": lambda r: r.access}
    if any("resolve" in result.policy_settings for result in results):
        columns["schedules"] = lambda r: str(r.policy_settings.get("resolve", "-"))
    columns["throughput\n(packets/slot)"] = lambda r: interval(r.throughput)
    if any(result.net_throughput.mean != result.throughput.mean for result in results):
        columns["net throughput\n(packets/slot)"] = lambda r: interval(r.net_throughput)
    for name, heading in _SHARE_HEADINGS.items():
        if any((share := result.figures()[name]) and share.mean for result in results):
            columns[heading] = _share_column(name)
    return _table("Use of the channel", results, columns)


def _delay_table(comparison: Comparison) -> Table:
    rows = [
        [
            result.policy,
            comparison.scenario.owners[delay.node],
            f"{delay.packets:,}",
            interval(delay.mean),
            *map(format_number, (delay.median, delay.p95, delay.p99)),
        ]
        for result in comparison.results
        for delay in result.packet_delays or ()
    ]
    figures = ("mean", "median", "95th percentile", "99th percentile")
    headings = ["policy", "traffic of", "packets\ndelivered", *(f"{f}\n(slots)" for f in figures)]
    return Table(headings, rows, (0, 1), "Delay of each packet")


def summary_of(comparison: Comparison) -> list[Section]:
    """Return the heading, the table of backlogs or losses, and what its ratios mean."""
    table = _loss_table if comparison.scenario.is_lossy else _backlog_table
    return [_heading(comparison), table(comparison), _explain_ratios(comparison)]


def details_of(comparison: Comparison, max_flows: float = math.inf) -> list[Section]:
    """Return the tables of the flows' losses, the channel's use and the packets' delays.

    The first needs a lossy network of 2 to `max_flows` flows, and the last that delays be followed.
    """
    tables: list[Section] = [_channel_table(comparison.results)]
    if comparison.scenario.is_lossy and 1 < len(comparison.scenario.owners) <= max_flows:
        tables.insert(0, _loss_by_flow_table(comparison))
    return [*tables, _delay_table(comparison)] if comparison.plan.delays else tables


def sections_of(comparison: Comparison) -> list[Section]:
    """Return all that a benchmark prints: the summary, the details and the notes."""
    details = details_of(comparison, MAX_PRINTED_FLOWS)
    return [*summary_of(comparison), *details, "\n".join(comparison.notes)]
