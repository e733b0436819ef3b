"""Evaluating whatever a user gives as a policy, on one scenario."""

import warnings

from relay_gym.adapters import InferenceOptions
from relay_gym.evaluation.measure import Plan, measure, trace_notes
from relay_gym.evaluation.result import Result
from relay_gym.evaluation.workers import Progress, job_count
from relay_gym.keywords import bundles
from relay_gym.policies.policy import Policy
from relay_gym.registry import make_policy
from relay_gym.scenarios.resolve import ScenarioLike, load_scenario


@bundles(plan=Plan, inference=InferenceOptions)
def evaluate(  # noqa: D417 (the docstring has the bundled keywords)
    policy: object,
    scenario: ScenarioLike = None,
    *,
    plan: Plan,
    jobs: int | None = None,
    guard: int | bool | None = None,
    progress: Progress | None = None,
    inference: InferenceOptions,
) -> Result:
    """Run a policy from empty queues, and return its figures with 90% intervals across runs.

    Run i has the sample path of the i-th episode after `env.reset(seed=seed)`, for any policy.
    The arguments from `observation` on say how to call your own function, model or module.

    Args:
        policy: A name, with any settings as in "rq-csma:beta=1"; a saved agent's folder; an
            object with `predict`; a torch module; a function from an observation to an action;
            or a dictionary of the last three by the agents of `parallel_env`.
        scenario: A name, a file, a `Scenario` or a `Mesh`. By default the policy's own, or
            "three-relay".
        slots: The slots that are measured in each run.
        runs: The number of independent runs.
        seed: It fixes the sample paths, and the policy's own random draws.
        warmup: The slots that are played before the measured ones.
        delays: Whether to follow every packet, for `packet_delays`.
        jobs: Threads for a compiled policy; all cores by default. It changes no result.
        guard: A backlog above which `mws` takes over; False for no guard. True stands for
            300, or on a mesh 20 × nodes × flows × the greatest `batch` if that is more. By
            default saved agents have one, and other policies do not.
        progress: Called with the share of the work done.
        observation: "log" (the default) or "counts", unless its `observation_space` tells.
        choose_relay: Whether it names relays, unless its `action_space` or a module's width tells.
        resolve: On a mesh, "exact", "greedy" or "auto". By default its own environment's, or else
            exact wherever possible. A loaded SB3 model has no environment, so it gets a warning.
        channels: "beliefs" (the default) or "seen", unless its `observation_space` tells.
        deterministic: Passed to `predict`. If False, logits are sampled, and `seed` also fixes
            what the model draws.
        batched: Whether it takes all runs' observations at once. By default a function does
            not, a torch module does, and `predict` is tried.
        wrap: A function from an environment to that environment inside the wrappers of training:
            Gymnasium's, or SB3's around a `DummyVecEnv`. It is called anew for each run.
        masked: Whether logits or Q-values choose only among the actions that the masks allow.
        per_node: True if it acts for one node of `parallel_env`, unless its spaces tell. A number
            is also that environment's `window`, unless its `action_space` or width tells.

    Returns:
        The estimates, such as `mean_backlog` and `throughput`, and a verdict on stability. On a
        mesh with buffers or deadlines, compare policies by `loss`, as losing packets shortens the
        queues. That holds only if `is_comparable`, and `mean_delay` is NaN without `delays`.

    Raises:
        InputError: If an argument is bad, the policy does not fit the network, or a model was
            trained behind wrappers that `wrap` does not supply.

    Note:
        **Torch modules.** A module gets all runs' observations as one tensor, in its own dtype and
        on its own device, and masks as a tensor if `forward` asks for them. It runs without
        gradients and in eval mode, and its mode is put back. Of a tuple of outputs, the first
        counts. A module with `predict` is called through that, as a model is. For each run it may
        return:

        - A number for each action, as logits or Q-values. The greatest wins, or with
          `deterministic=False` their softmax is sampled. No mask is applied without `masked`.
        - One whole number, which is the action. Give `choose_relay=True` if it names relays.
        - On a mesh, a score for each link and flow. Scores are never clipped or sampled, and need
          no masks, as only ready pairs are scheduled.

        A function gets NumPy arrays, and may return any of these as a tensor or an array. It needs
        `choose_relay=True` to name relays. Sampling leaves the global generators as they were.

        **With `wrap`**, a model plays the same sample paths as any policy, in at most 1,000 runs.

        - `wrap` is called at least once for each run, and must make new wrappers each time. Its
          environment has the default reward.
        - Where the model's spaces cannot tell, as behind `NormalizeObservation`, give the
          `observation` and `choose_relay` that it had beneath the wrappers.
        - Figures count slots, however many an action lasts. A guard acts in each slot, beneath the
          wrappers.
        - A run is one unbroken path, with no time limit of its own. When a wrapper such as
          `TimeLimit` ends an episode, the wrappers and a recurrent model start afresh, and the
          queues stay.
        - `VecNormalize` and `NormalizeObservation` keep the statistics that you load. Without any
          they learn during each run, and you get a warning.

        **Without `wrap`**, an SB3 model is refused if its spaces are not ours, if `model.get_env()`
        has a wrapper that changes observations, actions or masks, or if its last observation in
        training could not have been ours. An attached `VecNormalize` is applied. Wrappers that only
        record, limit time or change rewards need no `wrap`, but one that cannot be copied and
        tried, as in a `SubprocVecEnv`, may be refused though harmless.

        A loaded model does not show its wrappers, and `load(path, env=...)` also erases its last
        observation. So a wrapper that keeps the spaces, and remaps or repeats actions, changes
        masks, or reorders or clips observations, goes unseen, and the figures are wrong. The masks
        of a `SubprocVecEnv` and the wrappers of other libraries' models go unseen too.

        **Policies for the nodes** of `parallel_env` count as distributed, and run i equals that
        environment's i-th episode. A model's spaces tell `window` and `observation`, and the width
        of a module's logits tells the window. A shared policy's batch has a row for each node of
        each run. A dictionary by agent may come with `per_node=W`; in `benchmark`, put it in the
        list or under a label. All keywords but `wrap` apply.

    Example:
        >>> import relay_gym
        >>> result = relay_gym.evaluate("mws", "three-relay", slots=1000, runs=4)
        >>> len(result.mean_backlog.per_run)
        4
    """
    jobs = job_count(jobs)
    if scenario is None and isinstance(policy, Policy):
        scenario = policy.scenario
    network = load_scenario(scenario)
    made = make_policy(policy, network, {} if guard is None else {"guard": guard}, inference)
    for note in trace_notes(network, plan):
        warnings.warn(note, stacklevel=2)
    return measure(made, network, plan, jobs, progress)
