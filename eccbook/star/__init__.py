"""One star's posterior: the prior, the search for peaks and the samplers."""
