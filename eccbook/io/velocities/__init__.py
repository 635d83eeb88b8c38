"""Read radial velocities from files, as people save them. Start at `read.py`.

`rows.py` turns one table into stars, with `columns.py`, `times.py` and `units.py` to say what the
table means, and `unused.py` to warn of what it may have missed. `headerless.py` judges columns
that have no names. `join.py` joins a star's files, and `repeats.py` compares rows at equal times.
`indicators.py` keeps the columns that measure activity.
"""
