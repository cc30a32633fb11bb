"""Writing, translating and checking a parameter file."""
