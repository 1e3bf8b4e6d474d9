# REBO within a layer: Brenner et al., J. Phys.: Condens. Matter 14, 783 (2002). DRIP between
# layers: Wen, Carr, Fang, Kaxiras and Tadmor, Phys. Rev. B 98, 235404 (2018).
kind: potential
label: REBO+DRIP
pair_style: hybrid/overlay drip rebo
pair_coeff:
  - "* * drip C.drip C"
  - "* * rebo CH.rebo C"
files: [C.drip, CH.rebo]
packages: [MANYBODY, INTERLAYER]
# As moireplate computes them. They are stated so that reading this file starts no LAMMPS.
bond_length: 1.42039
reach: 11.5
elastic: {youngs_modulus: 706.15, poisson_ratio: 0.39716, bending_rigidity: 1.4021}
