# Trigonal prismatic (1H), with the lengths of the bulk crystal.
kind: material
elements: [W, S]
lattice_constant: 3.153
thickness: 3.14
spacing: 6.5
poisson_ratio: 0.22
masses: {W: 183.84, S: 32.06}
