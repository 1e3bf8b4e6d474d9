"""A module for each figure, with its `CAPTION`, its `data` and its `draw`.

`data` gives datasets with units, and `draw` takes them as read back from a file, so that a figure
is drawn from its file alone. This is the only part of the package that uses Matplotlib. That loads
only when something is drawn, and the physics only when data are made.
"""
