"""The mesh generalist: one scorer for any mesh, on a rule that it tunes there first."""

import functools
import hashlib
from collections.abc import Mapping

from relay_gym.agents.mesh.basis import Basis, numbered_for_tuning, refined_basis, tuned_basis
from relay_gym.agents.mesh.scorer import Scorer
from relay_gym.baselines.refining import QUICK
from relay_gym.baselines.tuning import trial_plan
from relay_gym.core.cache import cached_result
from relay_gym.core.jit import Singles
from relay_gym.evaluation.measure import measure
from relay_gym.files import Document
from relay_gym.mesh.description import Mesh

STRENGTHS = (1.0, 0.5, 0.0)
"""The shares of the correction that are tried, as it may not suit a mesh unlike any in training."""
TRIAL_SEED = int.from_bytes(b"the generalist's strength")
TRIAL_LENGTH = 4
"""Their trial's runs are this many times as long as those of the search for the rule."""


def _best_strength(mesh: Mesh, weights: Mapping[str, Singles], basis: Basis) -> float:
    """Return the strength that does best in a trial on common sample paths."""
    plan = trial_plan(TRIAL_LENGTH * QUICK.slots_on(mesh), TRIAL_SEED)

    def objective(strength: float) -> float:
        scorer = Scorer(mesh, weights, "auto", basis._replace(strength=strength))
        return measure(scorer, mesh, plan).objective

    return min(STRENGTHS, key=objective)


class MeshGeneralist(Scorer):
    """A scorer that finds its own `Basis` on each mesh.

    Args:
        scenario: The mesh.
        facts: The saved agent's. If "corrects" is "tuned-plus", it tunes all settings of `sp-bp`
            briefly, and then picks the correction's strength. Otherwise it corrects `tuned`.
        weights: The scorer's weights.
    """

    def __init__(self, scenario: Mesh, facts: Document, weights: Mapping[str, Singles]) -> None:
        self.weights, self._facts = weights, facts
        super().__init__(scenario, weights, facts.get("resolve"), self.basis_on(scenario))

    def basis_on(self, mesh: Mesh) -> Basis:
        """Return the basis for this mesh. The trials that it takes are cached."""
        if "corrects" not in self._facts:
            return tuned_basis(mesh, self._facts.get("resolve"))
        relabelled, link_labels = numbered_for_tuning(mesh)
        basis = refined_basis(relabelled, QUICK)
        content = b"".join(self.weights[name].tobytes() for name in sorted(self.weights))
        key = [relabelled.identity(), hashlib.sha256(content).hexdigest()]
        trial = functools.partial(_best_strength, relabelled, self.weights, basis)
        return basis._replace(strength=cached_result(__name__, key, trial)).renumbered(link_labels)

    def settings(self) -> Document:
        """Return whether its schedules are exact or greedy, and any strength that it picked."""
        picked = {"strength": self.basis.strength} if "corrects" in self._facts else {}
        return super().settings() | picked
