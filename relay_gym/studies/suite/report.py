"""A policy's scores as text, a plot and files."""

from pathlib import Path

from matplotlib.figure import Figure

from relay_gym.evaluation.statistics import Estimate, columns_of
from relay_gym.files import to_json, versions, write_csv, write_json
from relay_gym.reports.page import Code, Part, Plot, write_page
from relay_gym.reports.style import literal, new_figure, save_figure
from relay_gym.reports.text import Section, Table, interval
from relay_gym.studies.cost import BACKLOG, KEPT_FILLING, LOSS
from relay_gym.studies.suite.scores import FORMAT_VERSION, Scores, TaskScore
from relay_gym.studies.suite.tasks import SUITES

SUMMARY = "suite.json"
TASK_COLOUR, MEAN_COLOUR, WARNING_COLOUR = "#56B4E9", "#0072B2", "#D55E00"
EXPLANATION = (
    "A score is the classical rule's {cost} over the policy's, on the same sample paths: 1 is that "
    "rule, and more is better. A task scores 0 if {uncounted}. The overall score is the arithmetic "
    "mean. ± gives 90% intervals over sample paths, not over training seeds."
)
UNCOUNTED = {
    BACKLOG: "the policy is unstable, or if that is unclear and its backlog is not shown to be "
    "level",
    LOSS: "the policy's queues keep filling, as its loss leaves out the packets in them",
}


def _stability_label(each: TaskScore) -> str:
    if each.stability == "bounded":
        return "" if each.counted else KEPT_FILLING
    if each.stability != "unclear":
        return each.stability
    return "unclear, level" if each.counted else "unclear, not level"


def _mean_label(scores: Scores) -> str:
    return "subset mean" if scores.is_subset else "mean"


def _task_table(scores: Scores) -> Table:
    cost = SUITES[scores.suite].cost
    own, verdict = ("backlog", "stability") if cost is BACKLOG else (cost.words, "not counted")
    headings = ["task", "score", f"{own}\n({cost.unit})", f"classical rule's\n({cost.unit})"]
    rows = [
        [name, interval(each.score), *map(cost.text, each.costs)]
        for name, each in scores.tasks.items()
    ]
    words = [0]
    if any(labels := [_stability_label(each) for each in scores.tasks.values()]):
        words.append(len(headings))
        headings.append(verdict)
        for row, label in zip(rows, labels, strict=True):
            row.append(label)
    if scores.guarded:
        headings.append("guard acts\n(of slots)")
        for row, each in zip(rows, scores.tasks.values(), strict=True):
            row.append(interval(each.guard_share, percent=True))
    return Table(headings, rows, words, "Each task")


def sections_of(scores: Scores) -> list[Section]:
    """Return the overall score, the table of tasks and the notes, for a terminal or a page."""
    geometric, cost = scores.geometric_mean, SUITES[scores.suite].cost
    geometric_text = interval(geometric) if geometric else "none, as a task scores 0"
    notes = [f"{name}: {note}" for name, each in scores.tasks.items() for note in each.notes]
    return [
        f"{scores.policy} scores {interval(scores.score)} on the {scores.title}.\n"
        f"Geometric mean: {geometric_text}.",
        _task_table(scores),
        "\n".join([EXPLANATION.format(cost=cost.words, uncounted=UNCOUNTED[cost]), *notes]),
    ]


def _bar_chart(scores: Scores) -> Figure:
    bars = {name: each.score for name, each in scores.tasks.items()}
    bars[_mean_label(scores)] = scores.score
    figure, (axes,) = new_figure(size=(7.5, 1.5 + 0.3 * len(bars)))
    means = [each.mean for each in bars.values()]
    errors = [each.high - each.mean for each in bars.values()]
    colours = [TASK_COLOUR] * len(scores.tasks) + [MEAN_COLOUR]
    axes.barh(list(bars), means, xerr=errors, color=colours, height=0.65)
    axes.axvline(1, color="black", linestyle="--", linewidth=1)
    end = 1.04 * max(1, *(each.high for each in bars.values()))
    for row, (name, value) in enumerate(bars.items()):
        axes.text(end, row, f" {value.mean:.2f}", va="center")
        if name in scores.tasks and not scores.tasks[name].counted:
            label = _stability_label(scores.tasks[name])
            axes.text(0, row, f" {label}", va="center", color=WARNING_COLOUR)
    axes.set(xlim=(0, end), ylim=(len(bars) - 0.4, -0.6))
    axes.set_xlabel(f"Score, with its 90% interval (1 is {SUITES[scores.suite].yardstick})")
    axes.set_title(f"{literal(scores.policy)}\n{scores.title}", wrap=True)
    axes.yaxis.grid(False)
    return figure


def _csv_rows(scores: Scores) -> list[dict[str, object]]:
    about = {
        "format_version": FORMAT_VERSION,
        "suite_version": scores.version,
        "policy": scores.policy,
        "subset": scores.is_subset,
        "guarded": scores.guarded,
    }
    rows: list[dict[str, object]] = []
    for name, each in scores.tasks.items():
        figures = {k: v for k, v in vars(each).items() if isinstance(v, Estimate)}
        verdict = {"stability": each.stability, "counted": each.counted}
        rows.append({**about, "task": name, **columns_of(figures), **verdict})
    for prefix, value in (("", scores.score), ("geometric ", scores.geometric_mean)):
        rows.append({**about, "task": prefix + _mean_label(scores), **columns_of({"score": value})})
    return [row | {"suite": scores.suite} for row in rows]


def write_files(scores: Scores, folder: Path, digest: str) -> None:
    """Write the scores into the folder as JSON, CSV, a plot and a page.

    `digest` identifies what was played, so that a later call can tell whether it may resume.
    """
    write_json(folder / SUMMARY, {**scores.to_dict(), "digest": digest})
    write_csv(folder / "suite.csv", _csv_rows(scores))
    save_figure(_bar_chart(scores), folder / "suite")
    heading, *rest = sections_of(scores)
    tasks = SUITES[scores.suite].tasks
    settings = [
        [name, tasks[name].rule_name, ", ".join(f"{k}={v}" for k, v in t.policy_settings.items())]
        for name, t in scores.tasks.items()
    ]
    parts: list[Part] = [
        heading,
        Plot("Scores", _bar_chart(scores)),
        *rest,
        Table(["task", "classical rule", "the policy's settings"], settings, (0, 1, 2), "Settings"),
        Code("Versions", to_json(versions())),
    ]
    write_page(folder / "suite.html", scores.title, FORMAT_VERSION, parts)
