"""Where pickles of release 0.1.0 look for `Trace`."""

from relay_gym.traces.trace import Trace as Trace
