import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from gymnasium.wrappers import vector as wrappers
from support import ENV, make

from relay_gym import InputError

RATES = [[0.6, 0.1], [0.1, 0.9], [1, 1]]


def pair(mode=AutoresetMode.NEXT_STEP, **arguments):
    arguments = {"on_probs": [0.4, 0.7], "max_episode_steps": 7, **arguments}
    singles = [lambda rates=rates: make(arrival_rates=rates, **arguments) for rates in RATES]
    native = gym.make_vec(ENV, 3, arrival_rates=RATES, autoreset_mode=mode, **arguments)
    return native, SyncVectorEnv(singles, autoreset_mode=mode)


def same(ours, theirs):
    assert data_equivalence(ours, theirs, exact=True), (ours, theirs)
    return ours


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("arguments", [{}, {"observation": "counts", "reward": "backlog"}])
def test_it_equals_sync_vector_env_across_truncations_and_partial_resets(mode, arguments):
    ours, theirs = pair(mode, **arguments)
    same(ours.reset(seed=5), theirs.reset(seed=5))
    ends = 0
    for slot, actions in enumerate(np.random.default_rng(0).integers(3, size=(60, 3))):
        truncations = same(ours.step(actions), theirs.step(actions))[3]
        same(ours.call("action_masks"), theirs.call("action_masks"))
        ends += truncations.sum()
        mask = truncations & (mode is AutoresetMode.DISABLED) | (np.arange(3) == slot / 10 - 1)
        if mask.any():
            same(*(envs.reset(options={"reset_mask": mask.copy()}) for envs in (ours, theirs)))
    assert ends > 15


def test_seed_lists_options_and_rendering():
    ours, theirs = pair(render_mode="ansi")
    same(ours.reset(seed=[9, 0, 4]), theirs.reset(seed=[9, 0, 4]))
    options = {"reset_mask": np.array([True, False, True]), "queues": [3, 4]}
    same(ours.reset(seed=2, options=options), theirs.reset(seed=2, options=dict(options)))
    assert list(options) == ["reset_mask", "queues"]
    same(ours.step(np.zeros(3, int)), theirs.step(np.zeros(3, int)))
    assert ours.render() == theirs.render()


def test_it_works_under_gymnasiums_vector_wrappers():
    def wrap(envs):
        envs = wrappers.NormalizeReward(wrappers.RecordEpisodeStatistics(envs))
        return wrappers.DictInfoToList(wrappers.NormalizeObservation(envs))

    ours, theirs = map(wrap, pair())
    same(ours.reset(seed=0), theirs.reset(seed=0))
    lengths = []
    for _ in range(20):
        steps = [envs.step(np.array([0, 1, 0])) for envs in (ours, theirs)]
        for episode in (info["episode"] for step in steps for info in step[4] if "episode" in info):
            del episode["t"]
            lengths.append(episode["l"])
        same(*steps)
    assert lengths == [7] * 12


@pytest.mark.parametrize(("limit", "ends"), [(None, 1), (-1, 0), (400, 2)])
def test_it_truncates_itself(limit, ends):
    envs = gym.make_vec(ENV, 2, max_episode_steps=limit)
    envs.reset(seed=0)
    assert sum(envs.step([0, 1])[3][0] for _ in range(1100)) == ends


def test_the_autoreset_mode_is_recorded_for_each_instance():
    one, other = gym.make_vec(ENV, 2, autoreset_mode="SameStep"), gym.make_vec(ENV, 2)
    assert one.metadata["autoreset_mode"] is AutoresetMode.SAME_STEP
    assert other.metadata["autoreset_mode"] is AutoresetMode.NEXT_STEP


@pytest.mark.parametrize("actions", [[0, 1], [0, 1, 3], np.array([0, -1, 0]), [0.5, 0, 0]])
def test_bad_actions_are_refused_and_change_nothing(actions):
    ours, theirs = pair()
    ours.reset(seed=0), theirs.reset(seed=0)
    with pytest.raises(InputError, match="actions"):
        ours.step(actions)
    same(ours.step(np.zeros(3, int)), theirs.step(np.zeros(3, int)))


def test_sub_environments_may_differ_only_in_rates():
    with pytest.raises(InputError, match="not in relays"):
        gym.make_vec(ENV, 2, scenario=["one-relay-a", "three-relay"])


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.parametrize("context", ["fork", "spawn"])
def test_worker_processes_give_the_same_steps(context):
    import relay_gym

    relay_gym.evaluate("mws", slots=100, jobs=2)  # threads have run before the fork
    theirs = gym.make_vec(ENV, 2, "async", vector_kwargs={"context": context})
    ours = gym.make_vec(ENV, 2)
    try:
        same(ours.reset(seed=1), theirs.reset(seed=1))
        for _ in range(10):
            same(ours.step([0, 1]), theirs.step([0, 1]))
    finally:
        theirs.close()
