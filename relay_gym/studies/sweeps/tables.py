"""What a sweep found, as tables for a terminal or a notebook."""

import itertools
from collections.abc import Sequence

from relay_gym.files import Document
from relay_gym.reports.text import Table, format_number
from relay_gym.studies.cost import KEPT_FILLING, LOSS, Cost
from relay_gym.studies.sweeps.store import is_comparable
from relay_gym.studies.sweeps.summary import rows_by_cost, shown_value


def _table(cost: Cost, rows: Sequence[Document]) -> Table:
    varied = itertools.takewhile(lambda name: name != "policy", rows[0])  # they lead each row
    labels = [*varied, "policy"]
    if any(row["stability"] != "bounded" for row in rows):
        labels.append("stability")
    figures = [cost.figure + suffix for suffix in ("", "_low", "_high")]
    cells = [
        [shown_value(name, row[name]) for name in labels]
        + [format_number(row[name]) for name in figures]
        for row in rows
    ]
    headings = labels + [f"{name}\n({cost.unit})" for name in (cost.words, "90% low", "90% high")]
    if cost is LOSS and not all(map(is_comparable, rows)):
        headings.append("not compared")
        for cell, row in zip(cells, rows, strict=True):
            cell.append("" if is_comparable(row) else KEPT_FILLING)
    words = [*range(len(labels)), len(labels) + len(figures)]
    return Table(headings, cells, words, f"{cost.words.capitalize()} at each setting")


def tables_of(rows: Sequence[Document]) -> list[Table]:
    """Return a table of the summary's lossy rows and one of the others, if there are any."""
    return [_table(cost, each) for cost, each in rows_by_cost(rows).items()]
