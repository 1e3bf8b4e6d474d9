# The default sweep. README.md in this folder lists every key.
twist_angles: [1.12, 1.61, 2.28, 3.48]  # degrees; each snaps to the nearest commensurate cell
potentials: [airebo_drip]
substrates: [free, hBN, Si3N4]
results: results
relax:
  method: preconditioned  # or fire_cg
phonons: {}  # on the angles of 3° and above, unless given twist_angles of its own
