import os
from pathlib import Path

import matplotlib
import pytest
from hypothesis import settings

matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def outside_data():
    """The folder of outside data. Tests that need it are skipped, and listed, without it."""
    folder = os.environ.get("ECCBOOK_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("left out: needs outside data in ECCBOOK_DATA")
    return Path(folder)
