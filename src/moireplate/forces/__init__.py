"""Energies, forces and force constants of a structure, and a potential's own constants."""
