"""What the body tells by itself, with no sensor of position. `body.py` joins the rest."""
