"""The JANI format: models and their properties."""
