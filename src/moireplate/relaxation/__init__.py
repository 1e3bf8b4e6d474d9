"""Relaxation of a moiré cell's atoms and box."""
