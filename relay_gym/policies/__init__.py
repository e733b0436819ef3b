"""What a policy is, and how one is found by name.

Start with `policy.py`. `compiled.py` has the base of the built-in schedulers, `custom.py` makes one
from a user's function, and `registry.py` finds a policy among the names in `catalogue.py`.
"""
