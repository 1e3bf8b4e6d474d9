# A potential of your own. Copy this file into potentials/ as my_potential.yaml, and run with
#     snakemake --cores 2 --config potentials=[my_potential]
# Its bond length, reach and elastic constants are measured on first use.
kind: potential
label: REBO+KC  # for legends
pair_style: hybrid/overlay rebo kolmogorov/crespi/full 16.0 1  # as in a LAMMPS input
pair_coeff:  # all atoms are of one type, and each layer is a molecule
  - "* * rebo CH.rebo C"
  - "* * kolmogorov/crespi/full CH_taper.KC C"
files: [CH.rebo, CH_taper.KC]  # looked for beside this file, and then among LAMMPS's own
packages: [MANYBODY, INTERLAYER]  # that LAMMPS must have
