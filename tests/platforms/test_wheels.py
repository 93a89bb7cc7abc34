"""The check of wheels, against a folder of made-up packages."""

import io
import tarfile
import zipfile

import pytest

from tools.wheels import PLATFORMS, wheel_problem


@pytest.fixture
def problem(tmp_path):
    """Version 2 has dropped its wheel for Intel Macs."""
    metadata = "Metadata-Version: 2.2\nName: made-up\nVersion: {}\n"
    for version, platform in [(1, "macosx_11_0_x86_64"), (2, "win_amd64")]:
        with zipfile.ZipFile(f"made_up-{version}-cp313-cp313-{platform}.whl", "w") as wheel:
            wheel.writestr(f"made_up-{version}.dist-info/METADATA", metadata.format(version))
    with tarfile.open("made_up-2.tar.gz", "w:gz") as source:
        member = tarfile.TarInfo("made_up-2/PKG-INFO")
        member.size = len(metadata.format(2))
        source.addfile(member, io.BytesIO(metadata.format(2).encode()))
    options = ("--offline", "--no-cache", "--no-index", "--find-links", str(tmp_path))
    return lambda wanted, python, name: wheel_problem(wanted, python, PLATFORMS[name], *options)


def test_a_version_that_would_be_compiled_is_named(problem):
    assert problem("made-up", "3.13", "Windows, x86-64") is None
    assert "made-up==2" in problem("made-up", "3.14", "Windows, x86-64")
    assert "made-up==2" in problem("made-up", "3.13", "macOS, Intel")
    assert problem("made-up<2", "3.13", "macOS, Intel") is None
