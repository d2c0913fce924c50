"""Celery workers: claim work, call the engine, report back."""
