"""Experiments made of many evaluations."""
