"""What a scorer stands on in one mesh: the classical rule that it corrects, and links' measures."""

from typing import NamedTuple

import numpy as np

from relay_gym.agents.mesh.canonical_form import canonical_form
from relay_gym.baselines.mesh.sp_bp import ShortestPathBackPressure, lengths
from relay_gym.baselines.refining import FULL, Effort, best_sp_bp
from relay_gym.baselines.tuning import tune
from relay_gym.core.jit import Ints, Singles
from relay_gym.files import Document
from relay_gym.mesh.description import Mesh
from relay_gym.mesh.load import solution
from relay_gym.mesh.solvers import has_quick_general_method

BIAS_RANGE = (0.5, 32)
"""Outside this range, a change of the bias changes little."""
USUAL_SETTING: Document = {"bias": 2, "metric": "price", "resolve": "auto"}
"""For a mesh on which no setting was seen to be stable."""


class Basis(NamedTuple):
    """The part of a scorer that depends on the mesh, and is not learned.

    Attributes:
        prices: (link,). Each link's price in the linear program for the load.
        drops: (link,). Each link's length times the rule's bias, kept within `BIAS_RANGE`.
        rule: The settings of the `sp-bp` that is corrected. None is plain `sp-bp` with the `drops`
            for lengths and a bias of 1.
        strength: The share of the correction that is applied.
    """

    prices: Singles
    drops: Singles
    rule: Document | None = None
    strength: float = 1.0

    def classical(self, mesh: Mesh, resolve: str) -> ShortestPathBackPressure:
        """Return the rule that is corrected."""
        settings: Document = self.rule or {"bias": 1, "lengths": self.drops.tolist()}
        return ShortestPathBackPressure(mesh, resolve=resolve, **settings)

    def renumbered(self, link_labels: Ints) -> "Basis":
        """Return the basis for a mesh whose link i is link `link_labels[i]` here."""
        rule = self.rule and self.rule | {"lengths": np.take(self.rule["lengths"], link_labels)}
        return Basis(self.prices[link_labels], self.drops[link_labels], rule, self.strength)


def _plain_basis(mesh: Mesh, setting: Document) -> Basis:
    length = lengths(mesh, setting.get("metric", "time"), setting.get("price_share", 0.5))
    drops = np.nan_to_num(np.clip(setting["bias"], *BIAS_RANGE) * length, posinf=1)
    return Basis(np.array(solution(mesh).prices, np.float32), drops.astype(np.float32))


def refined_basis(mesh: Mesh, effort: Effort = FULL) -> Basis:
    """Return the basis whose rule is `sp-bp` with all its settings tuned, as for `tuned-plus`."""
    setting = best_sp_bp(mesh, "auto", effort) or USUAL_SETTING
    rule = ShortestPathBackPressure(mesh, **setting).frozen()
    del rule["resolve"]
    return _plain_basis(mesh, setting)._replace(rule=rule)


def numbered_for_tuning(mesh: Mesh) -> tuple[Mesh, Ints]:
    """Return the mesh on which a generalist tunes its rule, and each link's number there.

    Prices and tuning could change with the numbering, so that is the canonical one. A large mesh
    keeps its own, which spares it a second load and a second tuning.
    """
    relabelled, link_labels = canonical_form(mesh)
    if has_quick_general_method(relabelled):
        return relabelled, link_labels
    return mesh, np.arange(len(mesh.links))


def tuned_basis(mesh: Mesh, resolve: str | None) -> Basis:
    """Return the basis of release 0.1.0's scorers, whose rule is `tuned`.

    On a large mesh an agent without a `resolve` is not tuned, and gets the usual setting.
    """
    relabelled, link_labels = canonical_form(mesh)
    setting = None
    if has_quick_general_method(relabelled):
        setting = tune(relabelled)
    elif resolve is not None:
        relabelled, link_labels = numbered_for_tuning(mesh)
        setting = tune(mesh, resolve)
    return _plain_basis(relabelled, setting or USUAL_SETTING).renumbered(link_labels)
