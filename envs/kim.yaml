# A LAMMPS with OpenKIM's own driver for hNN: the potential hnn_kim. See docs/potentials.md.
name: moireplate-kim
channels: [conda-forge, nodefaults]
dependencies:
  - python=3.11
  - lammps=2025.07.22
  - kim-api=2.3.0
  - openkim-models=2021.01.28
  - pytest
  - hypothesis
  - pip
  - pip:
      - -e ..
