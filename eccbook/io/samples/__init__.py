"""Read posterior samples from other codes' files and from tables. Start at `read.py`.

A file first becomes a `ChainTable` (`chain.py`): `folders.py` finds it, `binary.py` opens it if it
is not text, and `peers.py` adds what is known of the code that wrote it. Then `plain.py` makes
`Samples` of it, taking the columns that `planets.py` reads and the rows that `posterior.py` keeps.
Last, `interim.py` applies the interim priors that the user names.
"""
