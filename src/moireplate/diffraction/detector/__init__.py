"""From a detector image to the lattices and peak volumes in it."""
