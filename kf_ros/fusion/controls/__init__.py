"""The controls: from readings to the input of each step. `inputs.py` joins the rest."""
