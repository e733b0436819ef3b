"""A policy's scores as text, a plot and files."""

from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from relay_gym.evaluation.statistics import Estimate, columns_of
from relay_gym.files import to_json, versions, write_csv, write_json
from relay_gym.reports.page import Code, Part, Plot, write_page
from relay_gym.reports.style import literal, new_figure, save_figure
from relay_gym.reports.text import Section, Table, interval
from relay_gym.studies.suite.scores import FORMAT_VERSION, Scores, TaskScore
from relay_gym.studies.suite.tasks import TASKS

SUMMARY = "suite.json"
MEANING = (
    "A score is the classical rule's mean backlog over the policy's, on the same sample paths: 1 "
    "is that rule, and more is better. A task scores 0 if the policy is unstable, or if that is "
    "unclear and its backlog is not shown to be level. The overall score is the arithmetic mean. "
    "± gives 90% intervals over sample paths, not over training seeds."
)


def _verdict(each: TaskScore) -> str:
    if each.stability != "unclear":
        return each.stability
    return "unclear, level" if each.counted else "unclear, not level"


def _mean_label(scores: Scores) -> str:
    return "subset mean" if scores.is_subset else "mean"


def sections_of(scores: Scores) -> list[Section]:
    geometric = scores.geometric_mean
    also = interval(geometric) if geometric else "none, as a task scores 0"
    headings = ["task", "score", "backlog\n(packets)", "classical rule's\n(packets)", "stability"]
    rows = [
        [name, *map(interval, (each.score, each.backlog, each.classical_backlog)), _verdict(each)]
        + [interval(each.guard_share, percent=True)] * scores.guarded
        for name, each in scores.tasks.items()
    ]
    notes = [f"{name}: {note}" for name, each in scores.tasks.items() for note in each.notes]
    return [
        f"{scores.policy} scores {interval(scores.score)} on the {scores.title}.\n"
        f"Geometric mean: {also}.",
        Table(headings + ["guard acts\n(of slots)"] * scores.guarded, rows, (0, 4), "Each task"),
        "\n".join([MEANING, *notes]),
    ]


def plot(scores: Scores) -> Figure:
    bars = {name: each.score for name, each in scores.tasks.items()}
    bars[_mean_label(scores)] = scores.score
    figure, (axes,) = new_figure(size=(7.5, 1.5 + 0.3 * len(bars)))
    means = [each.mean for each in bars.values()]
    errors = [each.high - each.mean for each in bars.values()]
    colours = ["#56B4E9"] * len(scores.tasks) + ["#0072B2"]
    axes.barh(list(bars), means, xerr=errors, color=colours, height=0.65)
    axes.axvline(1, color="black", linestyle="--", linewidth=1)
    end = 1.04 * max(1, *(each.high for each in bars.values()))
    for row, (name, value) in enumerate(bars.items()):
        axes.text(end, row, f" {value.mean:.2f}", va="center")
        if name in scores.tasks and not scores.tasks[name].counted:
            axes.text(0, row, f" {_verdict(scores.tasks[name])}", va="center", color="#D55E00")
    axes.set(xlim=(0, end), ylim=(len(bars) - 0.4, -0.6))
    axes.set_xlabel("Score, with its 90% interval (1 is the best classical rule)")
    axes.set_title(f"{literal(scores.policy)}\n{scores.title}", wrap=True)
    axes.yaxis.grid(False)
    return figure


def _rows(scores: Scores) -> list[dict[str, Any]]:
    about = {
        "format_version": FORMAT_VERSION,
        "suite_version": scores.version,
        "policy": scores.policy,
        "subset": scores.is_subset,
        "guarded": scores.guarded,
    }
    rows = []
    for name, each in scores.tasks.items():
        figures = {k: v for k, v in vars(each).items() if isinstance(v, Estimate)}
        verdict = {"stability": each.stability, "counted": each.counted}
        rows.append({**about, "task": name, **columns_of(figures), **verdict})
    for prefix, value in (("", scores.score), ("geometric ", scores.geometric_mean)):
        rows.append({**about, "task": prefix + _mean_label(scores), **columns_of({"score": value})})
    return rows


def write_files(scores: Scores, folder: Path, digest: str) -> None:
    write_json(folder / SUMMARY, {**scores.to_dict(), "digest": digest})
    write_csv(folder / "suite.csv", _rows(scores))
    save_figure(plot(scores), folder / "suite")
    heading, *rest = sections_of(scores)
    settings = [
        [name, TASKS[name].rule_name, ", ".join(f"{k}={v}" for k, v in t.policy_settings.items())]
        for name, t in scores.tasks.items()
    ]
    parts: list[Part] = [
        heading,
        Plot("Scores", plot(scores)),
        *rest,
        Table(["task", "classical rule", "the policy's settings"], settings, (0, 1, 2), "Settings"),
        Code("Versions", to_json(versions())),
    ]
    write_page(folder / "suite.html", scores.title, FORMAT_VERSION, parts)
