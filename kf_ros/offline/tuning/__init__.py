"""Fitting noise figures and time offsets to logs."""
