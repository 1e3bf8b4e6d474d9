# AIREBO within a layer, with torsion but no Lennard-Jones term: Stuart, Tutein and Harrison,
# J. Chem. Phys. 112, 6472 (2000). DRIP between layers: Wen, Carr, Fang, Kaxiras and Tadmor,
# Phys. Rev. B 98, 235404 (2018).
kind: potential
label: AIREBO+DRIP
pair_style: hybrid/overlay drip airebo 3.0 0 1
pair_coeff:
  - "* * drip C.drip C"
  - "* * airebo CH.airebo C"
files: [C.drip, CH.airebo]
packages: [MANYBODY, INTERLAYER]
bond_length: 1.397
reach: 12.0
# From Choi et al., Phys. Rev. B 110, 024116 (2024).
elastic: {youngs_modulus: 827.99, poisson_ratio: 0.36, bending_rigidity: 1.22}
