"""Each object's posterior samples and their interim prior, from our fits or another code's."""
