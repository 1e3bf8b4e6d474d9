"""What every part shares: constants, errors, whole files, text, settings and the cache."""
