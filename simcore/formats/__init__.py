"""Text to data: jobs in JSON and YAML, and models in PRISM and JANI."""
