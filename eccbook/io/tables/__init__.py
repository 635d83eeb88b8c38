"""Tables as people save them, decoded in one place for velocities, samples and the rest."""

from eccbook.io.tables.read import read_table
from eccbook.io.tables.table import Table

__all__ = ["Table", "read_table"]
