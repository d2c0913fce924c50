"""Users, their roles and quotas, and tokens."""
