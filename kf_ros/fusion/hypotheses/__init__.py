"""New hypotheses: at the start, and from `recovery.py` when the belief has gone astray."""
