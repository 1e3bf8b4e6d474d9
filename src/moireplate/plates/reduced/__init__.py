"""The reduced-order model: the energy of a bilayer as a function of its plate coefficients."""
