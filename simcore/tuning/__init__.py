"""Pilot runs, and the choices made from them."""
