"""What the schedulers that contend for the channel have in common."""

from typing import Protocol, TypeVar

from relay_gym.core.contending import WINDOW, check_window
from relay_gym.core.jit import Ints
from relay_gym.policies.compiled import Scheduler
from relay_gym.relay.actions import relay_choice
from relay_gym.relay.contention import MacState, must_name_relay, overhead
from relay_gym.relay.description import Scenario
from relay_gym.relay.state import RelayView


class MacMemory(Protocol):
    """The memory of a distributed scheduler."""

    @property
    def mac(self) -> MacState:
        """The state of the contention protocol."""


MacMemoryT = TypeVar("MacMemoryT", bound=MacMemory)


class Distributed(Scheduler[Scenario, RelayView, MacMemoryT]):
    """A scheduler whose nodes contend in `window` (W) mini-slots, as `relay.contention` has it."""

    def __init__(self, scenario: Scenario, window: int = WINDOW) -> None:
        super().__init__(scenario)
        self.window = check_window(window)
        overhead(scenario, self.window)  # refuse now what the result could not report
        self.action_options = relay_choice(must_name_relay(scenario.ack_period, scenario.nodes))

    def settings(self) -> dict[str, object]:
        """Return the window, to be recorded beside the results."""
        return {"window": self.window}

    def overhead(self, scenario: Scenario) -> float:
        """Return the share of a slot that contention takes."""
        return overhead(scenario, self.window)

    def clear(self, memory: MacMemoryT, runs: Ints) -> None:
        """Make an acknowledgement due at once in these runs, as at the start of an episode."""
        memory.mac.until_ack[runs] = 0

    def counters(self, memory: MacMemoryT) -> dict[str, Ints]:
        """Return each run's slots so far with colliding INTENTs (ties), and with colliding data."""
        return {"ties": memory.mac.ties, "collisions": memory.mac.collisions}
