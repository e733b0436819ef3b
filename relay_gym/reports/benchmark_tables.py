"""What a benchmark says, as tables and sentences."""

from collections.abc import Sequence
from typing import Any

from relay_gym.evaluation.result import Result
from relay_gym.reports.text import Section, Table, figure, interval
from relay_gym.scenarios.scenario import NAMED, Scenario, name_of
from relay_gym.studies.benchmark import Benchmark


def _shown(value: Any) -> str:
    if isinstance(value, list | tuple):
        parts = [f"({_shown(v)})" if isinstance(v, tuple) else _shown(v) for v in value]
        return ", ".join(parts)
    if isinstance(value, dict):
        return str(value.get("file", "an array"))
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def describe(scenario: Scenario) -> str:
    name = name_of(scenario)
    title = f"Scenario {name}" if name and NAMED[name] == scenario else "Scenario"
    settings = (f"{key} {_shown(value)}" for key, value in scenario.to_dict().items())
    return f"{title}: {'; '.join(settings)}"


def _heading(found: Benchmark) -> str:
    plan, best = found.plan, found.optimum
    lines = [describe(found.scenario)]
    if found.load is not None:
        least = f". Optimum: a mean backlog of {figure(best.mean_backlog)}" if best else ""
        lines.append(f"Load {figure(found.load)}{least}.")
    start = f"after a warm-up of {plan.warmup:,}" if plan.warmup else "from empty queues"
    spread = "± is the 90% interval across runs" if plan.runs > 1 else "One run gives no interval"
    runs = f"{plan.runs:,} run{'s' * (plan.runs > 1)}"
    return "\n".join(
        [*lines, f"{runs} of {plan.slots:,} slots {start}, seed {plan.seed}. {spread}."]
    )


def _table(results: Sequence[Result], columns: dict[str, Any], words: Sequence[str]) -> Table:
    """`columns` has, for each heading, a function from a result to its cell, or None to omit it."""
    shown = {"policy": lambda result: result.policy} | {h: f for h, f in columns.items() if f}
    rows = [[cell(result) for cell in shown.values()] for result in results]
    return Table(list(shown), rows, [i for i, h in enumerate(shown) if h in ("policy", *words)])


def _backlogs(found: Benchmark) -> Table:
    def gap(result: Result) -> str:
        return interval(found.gap_to_optimum(result), percent=True, sign="+")

    columns = {
        "mean backlog": lambda result: interval(result.mean_backlog),
        "less mws's": lambda result: interval(found.difference_from_mws(result), sign="+"),
        "above optimum": found.optimum and gap,
        "throughput": lambda result: interval(result.throughput),
        "mean delay": lambda result: interval(result.mean_delay),
        "stability": lambda result: result.stability,
    }
    return _table(found.results, columns, ["stability"])


def _access(found: Benchmark) -> Table:
    def share(name: str) -> Any:
        return lambda result: interval(getattr(result, name), percent=True)

    columns = {
        "access": lambda result: result.access,
        "idle slots": share("idle_share"),
        "INTENT collisions": share("collision_share"),
        "data collisions": share("data_collision_share"),
        "guard's slots": any(r.guard_share for r in found.results) and share("guard_share"),
        "net throughput": found.scenario.minislot_share and (lambda r: interval(r.net_throughput)),
    }
    return _table(found.results, columns, ["access"])


def _delays(found: Benchmark) -> Table:
    rows = [
        [
            result.policy,
            f"relay {delay.node}" if delay.node else "source",
            f"{delay.packets:,}",
            interval(delay.mean),
            *map(figure, (delay.median, delay.p95, delay.p99)),
        ]
        for result in found.results
        for delay in result.packet_delays or ()
    ]
    headings = ["policy", "traffic of", "packets", "mean delay", "median", "95th", "99th"]
    return Table(headings, rows, (0, 1))


def sections_of(found: Benchmark) -> list[Section]:
    tables = [_backlogs(found), _access(found), *([_delays(found)] if found.plan.delays else [])]
    return [_heading(found), *tables, "\n".join(found.notes)]
