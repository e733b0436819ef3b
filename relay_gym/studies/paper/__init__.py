"""The experiments and claims of the RQ-CSMA paper (arXiv:1704.02837)."""
