"""hNN, the neural-network potential of Wen and Tadmor, Phys. Rev. B 100, 195419 (2019)."""
