# Hexagonal boron nitride, with its measured lattice constant.
kind: material
elements: [B, N]
lattice_constant: 2.504
spacing: 3.34
poisson_ratio: 0.21
masses: {B: 10.811, N: 14.007}
