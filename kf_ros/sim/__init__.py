"""Scenarios: a true trajectory and its noisy readings."""
