import signal
import threading
import tracemalloc

import numpy as np
import pytest
from scipy import stats
from support import assert_agrees, make

import relay_gym
from relay_gym import InputError, Scenario, baselines, benchmark, evaluate
from relay_gym.evaluation.stability import judge

POLICIES = ["mws", "rq-csma", "rq-csma-bp", "q-csma", "ub", "priority-backoff"]


@pytest.mark.parametrize(
    "name", [*POLICIES, "sp-bp", "tuned", "optimal", "ppo", "generalist", "learned-backoff"]
)
def test_env_step_and_evaluate_give_the_same_result(name):
    env = make(scenario="one-relay-b", choose_relay=True)
    policy, means = baselines.make(name, env, seed=7), []
    for episode in range(2):
        seen, backlogs = env.reset(seed=None if episode else 7)[0], []
        policy.reset()
        for _ in range(400):
            seen, *_, info = env.step(policy.predict(seen)[0])
            backlogs.append(info["backlog"])
        means.append(np.mean(backlogs[100:]))
    result = evaluate(name, "one-relay-b", slots=300, warmup=100, runs=2, seed=7)
    assert list(result.mean_backlog.per_run) == means


@pytest.mark.parametrize("name", POLICIES)
def test_a_run_depends_on_its_seed_and_index_alone(name):
    def backlogs(runs, jobs, seed=0):
        return evaluate(name, slots=500, runs=runs, jobs=jobs, seed=seed).mean_backlog.per_run

    assert backlogs(300, 1) == backlogs(300, 2) == backlogs(300, 7)
    assert backlogs(300, 1)[:3] == backlogs(3, 1) != backlogs(3, 1, seed=1)


def test_a_single_queue_has_its_closed_form():
    rate, on = 0.3, 0.5
    result = evaluate("mws", Scenario([0, on], [0, rate]), slots=50_000, warmup=1000, runs=40)
    assert_agrees(result.mean_backlog, rate * (1 - rate) / (on - rate))
    assert_agrees(result.mean_delay, (1 - rate) / (on - rate))
    assert_agrees(result.throughput, rate)
    assert_agrees(result.idle_share, 1 - rate)


def test_intervals_are_students_at_90_percent():
    backlog = evaluate("mws", slots=500, runs=6).mean_backlog
    expected = stats.ttest_1samp(backlog.per_run, 0).confidence_interval(0.9)
    assert (backlog.low, backlog.high) == pytest.approx(expected)
    assert np.isnan(evaluate("mws", slots=500, runs=1).mean_backlog.low)


@pytest.mark.parametrize("name", POLICIES[:5])
def test_stability_over_two_million_slots(name):
    expected = "stable" if name in ("mws", "rq-csma-bp") else "unstable"
    assert evaluate(name, "one-relay-a", slots=2_000_000, jobs=1).stability == expected


def test_a_short_run_is_unclear_and_an_overloaded_network_never_stable():
    assert {evaluate(name, "one-relay-a", slots=1000).stability for name in POLICIES} == {"unclear"}
    assert evaluate("rq-csma-bp", "one-relay-a", slots=10_000).stability == "unclear"
    for load, verdict in ((1.0001, "unclear"), (1.1, "unstable")):
        scenario = relay_gym.theory.scale_to_load("three-relay", load)
        assert evaluate("mws", scenario, slots=5000).stability in (verdict, "unstable")


@pytest.mark.parametrize(("power", "verdict"), [(0, "stable"), (0.5, "unclear"), (1, "unstable")])
def test_verdicts_on_known_curves(power, verdict):
    noise = np.random.default_rng(0).normal(0, 20, (200, 10))
    assert judge(5000 * np.linspace(0, 1, 200)[:, None] ** power + noise, 10**6, 0.9) == verdict


def test_memory_does_not_grow_with_the_slots():
    def peak(slots):
        tracemalloc.start()
        evaluate("rq-csma", slots=slots, jobs=1)
        found = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return found

    peak(100)
    assert peak(200_000) - peak(2000) < 100_000  # a byte a slot would be more


class Counting:
    """mws, counting its calls."""

    def __init__(self):
        self.shapes, self.rule = [], baselines.make("mws")

    def predict(self, observation, state=None, episode_start=None, deterministic=False):
        self.shapes.append(observation.shape)
        return self.rule.predict(observation)


class OneAtATime(Counting):
    def predict(self, observation):
        (_,) = observation.shape
        return super().predict(observation)


def test_objects_and_functions_are_policies():
    expected = evaluate("mws", slots=50, runs=3).mean_backlog
    batched, rule = Counting(), baselines.make("mws")
    for policy in (batched, OneAtATime(), lambda seen: int(rule.predict(seen)[0])):
        assert evaluate(policy, slots=50, runs=3).mean_backlog == expected
    assert batched.shapes == [(3, 11)] * 50


@relay_gym.scheduler(memory=1)
def round_robin(view, memory, random, actions):
    for run in range(len(actions)):
        actions[run] = memory[0, run] % len(view.queues)
        memory[0, run] += 1


def test_a_compiled_scheduler_equals_its_python_twin():
    slots = iter(range(200))
    python = evaluate(lambda _: next(slots) % 4, slots=200, runs=1)
    assert (
        evaluate(round_robin, slots=200, runs=5).mean_backlog.per_run[0] == python.mean_backlog.mean
    )
    relay_gym.register_policy("round-robin", round_robin)
    assert evaluate("round-robin", slots=200, runs=1).mean_backlog.mean == python.mean_backlog.mean


def test_an_action_out_of_range_is_refused():
    @relay_gym.scheduler
    def wild(view, memory, random, actions):
        for run in range(len(actions)):
            actions[run] = 99

    for policy in (wild, lambda _: 99, lambda _: 0.5):
        with pytest.raises(InputError, match="from 0 to 4"):
            evaluate(policy, slots=10)


@pytest.mark.parametrize("jobs", [1, 2])
def test_an_exception_in_a_compiled_scheduler_reaches_the_caller(jobs):
    @relay_gym.scheduler(memory=1, check_bounds=True)
    def strays(view, memory, random, actions):
        memory[0, 0] += 1
        actions[:] = view.channels[memory[0, 0] // 100, 0]

    @relay_gym.scheduler
    def objects(view, memory, random, actions):
        raise ValueError("nodes", len(view.queues))

    with pytest.raises(IndexError):
        evaluate(strays, slots=1000, jobs=jobs)
    with pytest.raises(ValueError, match="'nodes', 4"):
        evaluate(objects, slots=10, jobs=jobs, guard=True)


def test_benchmark_calls_a_function_as_evaluate_does():
    def longest(counts):
        assert counts.dtype.kind == "i"
        return counts[:, :4].argmax(axis=1)

    how = {"slots": 200, "batched": True, "observation": "counts"}
    (result,) = relay_gym.benchmark([longest], **how).results
    assert result.mean_backlog == evaluate(longest, **how).mean_backlog


@pytest.mark.parametrize("jobs", [1, 2])
def test_an_interrupt_stops_every_thread(jobs):
    before = threading.active_count()
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    with pytest.raises(KeyboardInterrupt):
        evaluate(
            "mws", slots=10**9, jobs=jobs, progress=lambda _: signal.raise_signal(signal.SIGINT)
        )
    assert threading.active_count() == before


@pytest.mark.parametrize(
    "bad", [{"slots": 0}, {"runs": 1.5}, {"seed": -1}, {"warmup": -1}, {"jobs": 0}]
)
def test_bad_plans_are_named(bad):
    with pytest.raises(InputError, match=next(iter(bad))):
        evaluate("mws", **bad)


def test_benchmark_pairs_each_run_with_mws_even_if_that_is_not_listed():
    found = benchmark({"mine": "ub"}, "one-relay-b", slots=500, runs=4)
    (result,) = found.results
    runs = [
        evaluate(p, "one-relay-b", slots=500, runs=4).mean_backlog.per_run for p in ("ub", "mws")
    ]
    assert result.policy == "mine"
    assert found.difference_from_mws(result).per_run == pytest.approx(np.subtract(*runs))
    gap = (
        np.mean(runs[0]) / evaluate("optimal", "one-relay-b", slots=500, runs=4).mean_backlog.mean
        - 1
    )
    assert found.gap_to_optimum(result).mean == pytest.approx(gap)
