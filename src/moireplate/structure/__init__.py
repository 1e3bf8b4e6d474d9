"""What a structure is: materials, layers, stacks, their cells and their symmetry."""
