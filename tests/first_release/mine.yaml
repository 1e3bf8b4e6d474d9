twist_angles: [21.8]
substrates: [hBN]
relax: {ground_state: true}
phonons: {modes: 6}
structures:
  - {file: start.extxyz, substrate: hBN}
