"""What is done to a reading before it is fused, if it is. `screen.py` joins the rest."""
