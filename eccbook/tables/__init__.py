"""Tables as people save them, decoded in one place for velocities, samples and the rest."""

from eccbook.tables.read import read_table
from eccbook.tables.table import Table

__all__ = ["Table", "read_table"]
