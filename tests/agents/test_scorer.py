"""The scorer's parts, against the rule that it corrects and against hand-worked cases."""

import numpy as np
import pytest

from relay_gym import InputError, Mesh, agents, baselines, evaluate, load_scenario
from relay_gym.agents.mesh import generalist
from relay_gym.agents.mesh.basis import Basis
from relay_gym.agents.mesh.canonical_form import canonical_form
from relay_gym.agents.mesh.routes import new_routes, survey_routes
from relay_gym.agents.mesh.scorer import OPTIONAL_SHAPES, SHAPES, Scorer
from relay_gym.agents.saved import read

SHORT = {"slots": 400, "runs": 4, "guard": False}
ES = {"episode_steps": 50, "steps": 6400, "checkpoint_steps": 3200, "evaluation_slots": 200}


def random_weights():
    generator, shapes = np.random.default_rng(0), SHAPES | OPTIONAL_SHAPES
    return {name: generator.normal(size=shape).astype("f4") for name, shape in shapes.items()}


def basis_of(mesh, **settings):
    """Unequal lengths leave no ties, which the scorer may break in another way than sp-bp."""
    lengths = np.random.default_rng(1).uniform(1, 2, len(mesh.links)).astype("f4")
    return Basis(np.ones_like(lengths), lengths, {"lengths": lengths.tolist(), **settings}, 0.0)


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("grid-3", {"bias": 1.3, "power": 0.7, "lookahead": 0.5, "sharpness": 1.5, "toll": 0.2}),
        ("grid-3-buffer", {"bias": 0.9, "ingress": 1.1, "last_hop": 0.7}),
        ("grid-3-deadline", {"bias": 2.1, "urgency": 0.4, "margin": 0.7, "sharpness": 0.6}),
    ],
)
def test_with_no_correction_the_scorer_is_its_rule(name, settings):
    mesh = load_scenario(name)
    basis = basis_of(mesh, **settings)
    rule = evaluate(basis.classical(mesh, "greedy"), mesh, **SHORT)
    scorers = (Scorer(mesh, random_weights(), "greedy", basis._replace(strength=s)) for s in (0, 1))
    plain, corrected = (evaluate(scorer, mesh, **SHORT) for scorer in scorers)
    assert plain.cost == rule.cost != corrected.cost


def test_work_follows_the_packets_down_their_routes():
    # Node 0 sends half of its packets by 1 and half by 2. All links take equally long.
    links = [{"sender": u, "receiver": v} for u, v in ((0, 1), (0, 2), (1, 3), (2, 3))]
    mesh = Mesh(links, [{"source": 0, "destination": 3, "rate": 0.1}])
    routes = new_routes(mesh, np.array([[0.5], [0.5], [1], [1]]), mesh.graph.hops)
    interface = baselines.make("gms", mesh).kind.interface(mesh, observation="counts")
    survey_routes(interface.view_from(np.array([[4, 2, 0, 0, 1, 1, 1, 1]])), routes, 0)
    assert routes.passing[0].tolist() == [4, 4, 2, 6]
    assert routes.work == pytest.approx(np.array([4, 6, 4, 6]) / 5)
    assert routes.ahead[0].tolist() == [1, 0, 0, 0]
    assert routes.congestion[0] == pytest.approx([2, 1.2, 1, 0])


def test_a_harmful_correction_is_not_used():
    mesh = load_scenario("line")
    assert generalist._best_strength(mesh, random_weights(), basis_of(mesh, bias=4)) == 0


def test_buffers_and_deadlines_keep_their_places_in_the_canonical_form():
    mesh = load_scenario("line", buffer=[1, 2, 3, 4, 5, None], deadline=[9, 8, None])
    other, _ = canonical_form(mesh)

    def facts(each):
        return {
            (f.deadline, each.buffers[f.source], each.buffers[f.destination]) for f in each.flows
        }

    assert facts(other) == facts(mesh) == {(9, 1, None), (8, None, 1), (None, 3, 5)}


def test_training_on_a_lossy_mesh_keeps_the_checkpoint_that_loses_least():
    folder = agents.train("line-buffer", "agent", **ES)
    curve = np.genfromtxt(folder / "learning-curve.csv", delimiter=",", names=True)
    facts = read(folder).facts
    assert facts["selection"]["loss"] == pytest.approx(curve["loss"].min())
    assert facts["rule"]["bias"] == baselines.make("tuned-plus", "line-buffer").bias
    assert evaluate(folder, "line-buffer", slots=100).guard_share is None


def test_training_can_go_on_from_the_shipped_agent():
    folder = agents.train("line", "agent", start="learned", **ES | {"learning_rate": 1e-12})
    ours, released = (evaluate(p, "line", **SHORT) for p in (folder, "learned:version=1"))
    assert ours.mean_backlog.mean == pytest.approx(released.mean_backlog.mean, rel=1e-3)
    with pytest.raises(InputError, match="default suite"):
        agents.train("line-buffer", "other", start="learned", **ES)
