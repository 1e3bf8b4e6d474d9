"""Other codes' structure files, read and written."""
