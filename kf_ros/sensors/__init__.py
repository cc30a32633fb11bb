"""One type to a file: a Reading in, checked samples of controls and measurements out."""
