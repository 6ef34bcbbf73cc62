"""Celery workers. They are thin: the store decides, and simcore computes."""
