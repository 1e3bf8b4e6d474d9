# Trigonal prismatic (1H), with the lengths of the bulk crystal.
kind: material
elements: [W, Se]
lattice_constant: 3.282
thickness: 3.34
spacing: 6.8
poisson_ratio: 0.19
masses: {W: 183.84, Se: 78.971}
