"""What the schedulers that contend for the channel have in common."""

from typing import Any

from relay_gym.core.contending import WINDOW, check_window
from relay_gym.core.jit import Ints
from relay_gym.policies.compiled import Scheduler
from relay_gym.relay.contention import MacState, new_mac_state, overhead, picks_relay
from relay_gym.relay.description import Scenario


class Distributed(Scheduler):
    """A scheduler whose memory is a `MacState`, or has one as its field `mac`."""

    def __init__(self, scenario: Scenario, window: int = WINDOW) -> None:
        super().__init__(scenario)
        self.window = check_window(window)
        overhead(scenario, self.window)  # refuse now what the result could not report
        self.action_options = {"choose_relay": picks_relay(scenario.ack_period, scenario.nodes)}

    def settings(self) -> dict[str, Any]:
        return {"window": self.window}

    def overhead(self, scenario: Scenario) -> float:
        return overhead(scenario, self.window)

    def new_memory(self, scenario: Scenario, runs: int) -> Any:
        return new_mac_state(scenario, self.window, runs)

    def clear(self, memory: Any, runs: Ints) -> None:
        _radio(memory).until_ack[runs] = 0

    def counters(self, memory: Any) -> dict[str, Ints]:
        return {"ties": _radio(memory).ties, "collisions": _radio(memory).collisions}


def _radio(memory: Any) -> MacState:
    return getattr(memory, "radio", memory)
