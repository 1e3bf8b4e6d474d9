"""Structures from other codes: reading them, and finding the moiré in them."""
