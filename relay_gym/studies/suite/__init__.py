"""The graded suite: fixed tasks, on which a policy is scored against a classical rule."""
