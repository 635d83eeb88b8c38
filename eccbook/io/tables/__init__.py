"""Tables as people save them, decoded in one place for velocities, samples and the rest.

`read.py` recognises the format and hands the file to its reader. Each reader returns the `Table`
of `table.py`. Plain text passes through `delimited.py`, then `header.py`, then `layout.py`.
"""

from eccbook.io.tables.read import read_table
from eccbook.io.tables.table import Table

__all__ = ["Table", "read_table"]
