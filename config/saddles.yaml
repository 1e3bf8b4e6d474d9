# Which of the paper's cases are saddles, and their ground states.
twist_angles: [1.12, 1.61, 2.28, 3.48]
potentials: [airebo_drip, hnn]
substrates: [free, hBN, Si3N4]
relax: {ground_state: true}
phonons: {twist_angles: []}
results: results/saddles
