"""A compiled DRIP, which stands in for the pair style where LAMMPS has the last word."""
