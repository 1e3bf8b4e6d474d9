"""Force constants, and the phonons that follow from them."""
