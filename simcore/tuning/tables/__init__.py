"""Learns the reach probability of a model that takes steps: list regions, and solve on them."""
