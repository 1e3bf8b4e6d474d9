"""Microscopes' image files."""
