"""Logs and bags: reading, replay, set-up, tuning and reports."""
