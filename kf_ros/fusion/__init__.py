"""The filter: samples in time order in, a belief out. `filter.py` is the place to start."""
