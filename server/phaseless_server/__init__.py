"""The HTTP service: jobs, scheduling and storage."""
