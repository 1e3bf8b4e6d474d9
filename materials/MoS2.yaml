# Trigonal prismatic (1H), with the lengths of the bulk crystal.
kind: material
elements: [Mo, S]
lattice_constant: 3.160
thickness: 3.17
spacing: 6.5
poisson_ratio: 0.25
masses: {Mo: 95.95, S: 32.06}
