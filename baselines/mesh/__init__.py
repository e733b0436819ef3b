"""The classical schedulers of a mesh."""
