"""What a benchmark says, as tables and sentences."""

from collections.abc import Sequence
from typing import Any

from relay_gym.evaluation.result import Result
from relay_gym.reports.text import Section, Table, figure, interval
from relay_gym.scenarios.kinds import describe, known_load
from relay_gym.studies.benchmark.comparison import Comparison


def _heading(found: Comparison) -> str:
    plan, best = found.plan, found.optimum
    lines = [describe(found.scenario)]
    if load := known_load(found.scenario):
        least = f". Optimum: a mean backlog of {figure(best.mean_backlog)} packets" if best else ""
        lines.append(f"Load {load}{least}.")
    start = f"after a warm-up of {plan.warmup:,}" if plan.warmup else "from empty queues"
    spread = "± is the 90% interval across runs" if plan.runs > 1 else "One run gives no interval"
    runs = f"{plan.runs:,} run{'s' * (plan.runs > 1)}"
    return "\n".join(
        [*lines, f"{runs} of {plan.slots:,} slots {start}, seed {plan.seed}. {spread}."]
    )


def _table(
    title: str, results: Sequence[Result], columns: dict[str, Any], words: Sequence[str]
) -> Table:
    """`columns` has, for each heading, a function from a result to its cell, or None to omit it."""
    shown = {"policy": lambda result: result.policy} | {h: f for h, f in columns.items() if f}
    rows = [[cell(result) for cell in shown.values()] for result in results]
    worded = [index for index, heading in enumerate(shown) if heading in ("policy", *words)]
    return Table(list(shown), rows, worded, title)


def _backlogs(found: Comparison) -> Table:
    columns = {
        "mean backlog\n(packets)": lambda result: interval(result.mean_backlog),
        "ratio to\ntuned": found.tuned and (lambda r: interval(found.ratio_to_tuned(r))),
        "ratio to\noptimal": found.optimal and (lambda r: interval(found.ratio_to_optimal(r))),
        "mean delay\n(slots)": lambda result: interval(result.mean_delay),
        "stability": lambda result: result.stability,
    }
    return _table("Backlog and delay: lower is better", found.results, columns, ["stability"])


def _key(found: Comparison) -> str:
    """What the ratios are against."""
    if found.tuned is None:
        return ""
    picked = found.tuned.policy_settings
    rule = f"sp-bp:bias={picked['bias']:g}:metric={picked['metric']}"
    backlogs = {"tuned": found.tuned, "optimal": found.optimal}
    means = [f"{name} has {figure(r.mean_backlog.mean)}" for name, r in backlogs.items() if r]
    return (
        f"Ratios compare mean backlogs on the same sample paths, where {' and '.join(means)}. "
        f"An unstable policy gets none. tuned, the classical yardstick, is {rule} here."
    )


def _access(found: Comparison) -> Table:
    def share(name: str) -> Any:
        return lambda result: interval(getattr(result, name), percent=True)

    def any_has(name: str) -> bool:
        return any((value := getattr(result, name)) and value.mean for result in found.results)

    net = any(result.net_throughput.mean != result.throughput.mean for result in found.results)
    shares = {
        "idle\n(of slots)": "idle_share",
        "INTENTs collide\n(of slots)": "collision_share",
        "data collide\n(of slots)": "data_collision_share",
        "guard decides\n(of slots)": "guard_share",
    }
    columns = {
        "access": lambda result: result.access,
        "throughput\n(packets/slot)": lambda result: interval(result.throughput),
        "net throughput\n(packets/slot)": net and (lambda r: interval(r.net_throughput)),
        **{heading: any_has(name) and share(name) for heading, name in shares.items()},
    }
    return _table("Use of the channel", found.results, columns, ["access"])


def _delays(found: Comparison) -> Table:
    rows = [
        [
            result.policy,
            found.scenario.owners[delay.node],
            f"{delay.packets:,}",
            interval(delay.mean),
            *map(figure, (delay.median, delay.p95, delay.p99)),
        ]
        for result in found.results
        for delay in result.packet_delays or ()
    ]
    figures = ("mean", "median", "95th percentile", "99th percentile")
    headings = ["policy", "traffic of", "packets\ndelivered", *(f"{f}\n(slots)" for f in figures)]
    return Table(headings, rows, (0, 1), "Delay of each packet")


def summary_of(found: Comparison) -> list[Section]:
    return [_heading(found), _backlogs(found), _key(found)]


def details_of(found: Comparison) -> list[Section]:
    return [_access(found), *([_delays(found)] if found.plan.delays else [])]


def sections_of(found: Comparison) -> list[Section]:
    return [*summary_of(found), *details_of(found), "\n".join(found.notes)]
