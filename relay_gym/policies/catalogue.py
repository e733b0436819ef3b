"""Where each built-in policy is, for each kind of network.

As in Gymnasium's registry, these are import strings: a policy is loaded when it is first named.
Each points to a `factory(scenario, **settings)`, usually a class, whose parameters are the policy's
settings. docs/own-policy.md shows how to add one.
"""

_RELAY = "relay_gym.baselines.relay"
_MESH = "relay_gym.baselines.mesh"
_SHIPPED = "relay_gym.agents.shipped"

SAVED_AGENT = "relay_gym.agents.saved:load_for"
"""Loads the agent in a folder for a scenario."""
BUILT_IN = {
    "relay network": {
        "mws": f"{_RELAY}.mws:MaxWeight",
        "gms": f"{_RELAY}.mws:MaxWeight",  # one link sends, so the greedy choice is exact
        "sp-bp": f"{_RELAY}.sp_bp:ShortestPathBackPressure",
        "tuned": "relay_gym.baselines.tuning:tuned",
        "tuned-plus": "relay_gym.baselines.tuning:tuned",  # sp-bp has no further settings here
        "rq-csma": f"{_RELAY}.csma:RqCsma",
        "rq-csma-bp": f"{_RELAY}.csma:RqCsmaBackPressure",
        "q-csma": f"{_RELAY}.csma:QCsma",
        "ub": f"{_RELAY}.ub:UniformBackoff",
        "priority-backoff": f"{_RELAY}.priority_backoff:PriorityBackoff",
        "tuned-backoff": "relay_gym.baselines.refining:tuned_backoff",
        "optimal": f"{_RELAY}.optimal:Optimal",
        "ppo": f"{_SHIPPED}:ppo",
        "generalist": f"{_SHIPPED}:generalist",
        "learned": f"{_SHIPPED}:learned",
        "learned-backoff": f"{_SHIPPED}:learned_backoff",
    },
    "mesh": {
        "mws": f"{_MESH}.mws:MaxWeight",
        "gms": f"{_MESH}.mws:GreedyMaximal",
        "sp-bp": f"{_MESH}.sp_bp:ShortestPathBackPressure",
        "edf": f"{_MESH}.edf:EarliestDeadlineFirst",
        "tuned": "relay_gym.baselines.tuning:tuned",
        "tuned-plus": "relay_gym.baselines.refining:tuned_plus",
        "q-csma": f"{_MESH}.csma:QCsma",
        "rq-csma-bp": f"{_MESH}.csma:RqCsmaBackPressure",
        "ub": f"{_MESH}.ub:UniformBackoff",
        "priority-backoff": f"{_MESH}.priority_backoff:PriorityBackoff",
        "tuned-backoff": "relay_gym.baselines.refining:tuned_backoff",
        "learned": f"{_SHIPPED}:learned",
        "generalist": f"{_SHIPPED}:mesh_generalist",
    },
}
"""For each kind of network, the factory of each name."""
GUARDS = {
    "relay network": f"{_RELAY}.guard:MaxWeightGuard",
    "mesh": f"{_MESH}.guard:MaxWeightGuard",
}
"""The scheduler that takes over in a guarded policy: see `guard.py`."""
CLASSICAL = ("mws", "rq-csma", "rq-csma-bp", "q-csma", "ub")
"""The paper's schedulers."""
SWEPT = {"relay network": CLASSICAL, "mesh": ("gms", "mws", "tuned")}
"""What `sweep` runs by default."""
COMPARED = {
    "relay network": (*CLASSICAL, "ppo", "tuned"),
    "mesh": ("gms", "mws", "sp-bp", "learned", "generalist", "tuned"),
}
"""What `benchmark` runs by default, as far as each applies."""
WITH_DEADLINES = ("edf",)
"""What it adds where a flow has a deadline."""
WITH_NAMED_LOSS = ("tuned-plus",)
"""What it adds on a named lossy mesh, where `tuned` is weak and these need no tuning."""
SHIPPED = ("ppo", "learned")
"""The agents that were trained for the named scenarios alone."""
STAND_INS = ("generalist",)
"""The agents that `benchmark` runs in their place on other networks."""
SUMMARIES = {
    "mws": "MaxWeight: the schedule of greatest back-pressure.",
    "gms": "Greedy maximal scheduling: mws with greedy schedules.",
    "sp-bp": "Back-pressure with a bias towards short paths.",
    "tuned": "The yardstick: sp-bp with its bias and metric tuned.",
    "tuned-plus": "sp-bp with all its settings tuned, or edf if that loses less.",
    "q-csma": "Distributed: Q-CSMA, which is blind to the channels.",
    "rq-csma-bp": "Distributed: RQ-CSMA repaired with back-pressure.",
    "ub": "Distributed: uniform back-off.",
    "priority-backoff": "Distributed: the greater the pressure, the shorter the wait.",
    "tuned-backoff": "Distributed: priority-backoff with its settings tuned.",
    "learned": "The shipped agent for a task of a suite.",
    "generalist": "The shipped agent that was trained on random networks.",
    "optimal": "The least mean backlog, by dynamic programming.",
    "rq-csma": "Distributed: the paper's RQ-CSMA as printed.",
    "ppo": "The shipped PPO agent for a named network.",
    "learned-backoff": "Distributed: the shipped back-off agent for a named network.",
    "edf": "Earliest deadline first.",
}
"""A few words on each built-in policy, for `--help` and the reference."""
