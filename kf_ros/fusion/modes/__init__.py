"""The modes: one for each way in which a sensor may be wrong. `mixer.py` joins the rest."""
