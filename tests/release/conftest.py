import shutil

import pytest

from tests.release.pins import RELEASES

# test_files.py runs the pinned plans and cases, and checks more than their verdicts.
collect_ignore = [release.name for release in RELEASES]


@pytest.fixture(scope="session", params=RELEASES, ids=lambda release: release.name)
def release(request):
    """The folder of one release. Tests copy what they would change."""
    return request.param


@pytest.fixture
def copy(release, tmp_path):
    return shutil.copytree(release, tmp_path / "copy")
