"""Kinematic electron diffraction: from coefficients to peak ratios, and back."""
