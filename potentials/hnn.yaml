# Wen and Tadmor, Phys. Rev. B 100, 195419 (2019), by moireplate's compiled evaluator.
# The parameters are fetched from OpenKIM's model on first use.
kind: potential
label: hNN
evaluator: hnn
bond_length: 1.425
reach: 10.0
# From Choi et al., Phys. Rev. B 110, 024116 (2024).
elastic: {youngs_modulus: 961.11, poisson_ratio: 0.24, bending_rigidity: 1.234}
