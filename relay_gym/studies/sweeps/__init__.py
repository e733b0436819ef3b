"""Studies over a grid of settings, which resume and can run on a cluster."""
