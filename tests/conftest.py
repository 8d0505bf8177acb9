import os
from pathlib import Path

import pytest

from tests.s3 import s3, s3_endpoint  # noqa: F401


@pytest.fixture(scope="session")
def real_data():
    """The folder of real files, which is not part of the repository."""
    folder = os.environ.get("XLIFT_REAL_DATA")
    if not folder:
        pytest.skip("XLIFT_REAL_DATA is not set")
    return Path(folder).resolve()
