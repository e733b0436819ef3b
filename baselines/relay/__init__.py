"""The classical schedulers of the relay network."""
