"""The Gymnasium and PettingZoo environments.

`single`, `vector` and `multi_agent` hold the classes that users meet, and `single.RelayNetworkEnv`
is the one to read first. Each is a thin layer over a `batch.Batch`, which plays the slots.
"""
