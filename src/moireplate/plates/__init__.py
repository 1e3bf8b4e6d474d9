"""Layers as elastic plates: their basis, a deformation on it, and the reduced model."""
