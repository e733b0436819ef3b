"""Meshes: nodes joined by directed links, and flows that may take any route over several hops.

To follow a slot, read `state` (the arrays), `scheduling` (from scores to a schedule) and `rules`
(what the schedule does). `description` has the class `Mesh`, `observation` and `local` show a mesh
to agents, and `load` finds how much traffic it can carry.
"""
