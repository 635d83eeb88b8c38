"""What nbval compares.

Monte Carlo results differ between processors, and nbval has no numeric tolerance. So glued
numbers and tables are not compared as text: each chapter asserts them, with a tolerance.
"""

from eccbook.figures.notebook import GLUE_PREFIX


def pytest_collectstart(collector):
    if hasattr(collector, "skip_compare"):
        collector.skip_compare += (GLUE_PREFIX + "text/plain", "text/html")
