"""Build the manual and the library's reference as a site: `python -m tools.site`.

Any warning fails the build: a link to a missing page, file or heading, a page that the README's
table leaves out, or a malformed docstring. Nothing is fetched, and the site needs no server.
"""

import inspect
import shutil
import sys
from collections import defaultdict
from pathlib import Path

from sphinx.cmd.build import build_main

import sector_xi
from sector_xi import errors

ROOT = Path(__file__).parents[1]
REFERENCE = "docs/reference"
SITE = "build/site"


def public_names() -> dict[str, object]:
    """The library's public functions and classes, by their dotted names."""
    members = (getattr(sector_xi, name) for name in dir(sector_xi))
    packages = [sector_xi, *filter(inspect.ismodule, members)]
    return {
        f"{package.__name__}.{name}": getattr(package, name)
        for package in packages
        for name in getattr(package, "__all__", ())
        if name != "__version__"
    }


def reference_pages() -> dict[str, str]:
    """By package, a page that asks for the docstring of each of its public names."""
    names = public_names()
    for name, value in inspect.getmembers(errors, inspect.isclass):
        if issubclass(value, Exception):
            names[f"{errors.__name__}.{name}"] = value
    entries = defaultdict(list)
    for dotted, value in names.items():
        package, _, name = dotted.rpartition(".")
        if inspect.isclass(value):
            entries[package].append(f".. autoclass:: {name}\n   :members:\n")
        else:
            entries[package].append(f".. autofunction:: {name}\n")
    # What `load_history` returns. Its other methods are for the views.
    entries["sector_xi"].append(
        ".. autoclass:: sector_xi.store.history.History()\n   :members: contributions\n"
    )
    return {
        package: "\n".join([package, "=" * len(package), f"\n.. automodule:: {package}\n", *lines])
        for package, lines in entries.items()
    }


def build(root: Path, reference: dict[str, str]) -> bool:
    """Write the site of the pages under `root` afresh, and say whether it has no fault."""
    site = root / SITE
    for folder in (site, root / REFERENCE):
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(parents=True)
    for package, page in reference.items():
        (root / REFERENCE / f"{package}.rst").write_text(page, "utf-8")

    options = ["--fail-on-warning", "--fresh-env", "--quiet", "--conf-dir", str(ROOT / "docs")]
    options += ["--doctree-dir", str(root / "build/doctrees")]
    if build_main([*options, str(root), str(site)]):
        return False
    shutil.copy(site / "README.html", site / "index.html")
    return True


def main() -> None:
    if not build(ROOT, reference_pages()):
        sys.exit("The site has the faults above.")
    print(f"Site: {ROOT / SITE / 'index.html'}")


if __name__ == "__main__":
    main()
