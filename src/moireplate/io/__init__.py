"""Files: results, other codes' structures, images, tables, and the catalogue of data files."""
