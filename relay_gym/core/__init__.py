"""The simulator: state, random streams, the slot's rules and contention."""
