import pytest

from rehearsals import damage


@pytest.fixture
def store(saved):
    """The module's `saved` project, as it was before any test changed it."""
    project, backup = saved
    damage.copy_workspace(backup, project.folder)
    return project
