"""The data of each figure, as datasets with units. `moireplate.drawing` draws them."""
