"""Tables of measured ratios."""
