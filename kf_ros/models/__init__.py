"""Motion models and measurement models, one to a file."""
