"""Text to documents: JSON and YAML."""
