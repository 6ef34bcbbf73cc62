"""The PRISM language: models and properties."""
