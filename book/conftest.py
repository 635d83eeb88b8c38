"""What nbval compares.

Monte Carlo results differ between processors, and nbval has no numeric tolerance. So a chapter's
`# Check` cells assert its results, with tolerances, and only the cells that are tagged
nbval-check-output must print exactly what they printed before.
"""


def pytest_collectstart(collector):
    if hasattr(collector, "skip_compare"):
        collector.compare_outputs = False
