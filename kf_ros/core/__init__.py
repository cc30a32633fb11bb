"""Estimation mathematics on plain arrays. Knows no robot."""
