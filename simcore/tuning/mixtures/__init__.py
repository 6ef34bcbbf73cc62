"""Learns where a static model fails, and a mixture of normal laws that covers it."""
