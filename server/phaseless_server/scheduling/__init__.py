"""Tasks and leases: who computes what, and what happens when they do not finish."""
