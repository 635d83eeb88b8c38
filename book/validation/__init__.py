"""Compare a rerun of a chapter with the committed one, by the rules of reference/validation.md."""
