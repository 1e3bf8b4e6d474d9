# Every potential for graphene at 1.12°, on silicon nitride, with and without a cap of hBN.
twist_angles: [1.12]
potentials: [airebo_drip, hnn, rebo_drip, rebo_kc, rebo_ilp]
substrates: [Si3N4, Si3N4_hBN]
results: results/sandwiches
