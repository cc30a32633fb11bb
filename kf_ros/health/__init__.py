"""Reads the filter and never changes it: each sensor's status, and the words for it."""
