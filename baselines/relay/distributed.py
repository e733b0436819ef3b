"""What the schedulers that contend for the channel have in common."""

from typing import Any

from relay_gym.core.contending import WINDOW, check_window
from relay_gym.core.jit import Ints
from relay_gym.core.protocols import MemoryT
from relay_gym.policies.compiled import Scheduler
from relay_gym.relay.actions import relay_choice
from relay_gym.relay.contention import must_name_relay, overhead
from relay_gym.relay.description import Scenario
from relay_gym.relay.state import RelayView


class Distributed(Scheduler[Scenario, RelayView, MemoryT]):
    """A scheduler whose nodes contend in `window` (W) mini-slots, as `relay.contention` has it.

    Its memory has that protocol's `MacState` as `mac`.
    """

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

    def clear(self, memory: Any, runs: Ints) -> None:
        """Make an acknowledgement due at once in these runs, as at the start of an episode."""
        memory.mac.until_ack[runs] = 0

    def counters(self, memory: Any) -> dict[str, Ints]:
        """Return each run's slots so far with colliding INTENTs (ties), and with colliding data."""
        return {"ties": memory.mac.ties, "collisions": memory.mac.collisions}
