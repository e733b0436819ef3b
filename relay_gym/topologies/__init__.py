"""Reading real networks: a file for each format, then one clean-up, and then the flows."""
