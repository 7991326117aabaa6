import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def data_dir():
    default = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("LOCALKO_DATA", default))
    if not folder.is_dir():
        pytest.skip(f"no real data in {folder}; set LOCALKO_DATA")
    return folder.resolve()
