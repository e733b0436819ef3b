"""Running a policy, and the statistics of its runs."""
