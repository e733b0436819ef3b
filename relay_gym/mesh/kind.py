"""The mesh, as the rest of the package knows it."""

from relay_gym.core.kind import Kind, Maps
from relay_gym.mesh import delays, links, overview, rules, state
from relay_gym.mesh.capacity import capacity
from relay_gym.mesh.description import Mesh
from relay_gym.mesh.load import least_load, load
from relay_gym.mesh.local import MeshAccess
from relay_gym.mesh.named import NAMED
from relay_gym.mesh.observation import MeshInterface

MESH = Kind(
    name="mesh",
    env_id="RelayMesh-v0",
    description=Mesh,
    named=NAMED,
    default="grid-3",
    new_state=state.new_meshes,
    view_of=state.view_of,
    new_actions=state.new_schedule,
    restart=rules.restart,
    step=rules.step,
    track_delays=delays.track_delays,
    transmissions=links.transmissions,
    wiring=links.wiring,
    packets_per_level=lambda meshes: meshes.capacities,
    interface=MeshInterface,
    access=MeshAccess,
    load=load,
    least_load=least_load,
    capacity=capacity,
    maps=Maps(overview.survey, Mesh.save, overview.page_parts),
    home=f"{__name__}:MESH",
)
