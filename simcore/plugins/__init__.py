"""Simulators written in Python: finding the installed ones, and those that ship."""
