"""The kinds of saved agent that run on a mesh."""
