"""The kinds of saved agent that run on the relay network."""
