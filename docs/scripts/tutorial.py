"""Runs docs/tutorial.ipynb in a Jupyter kernel, and stores its text and pictures in it. It needs the `notebook` extra.

Usage: python -m docs.scripts.tutorial
"""

import shutil
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from traitlets.config import Config

from docs.scripts import DOCS

TUTORIAL = DOCS / "tutorial.ipynb"


def executed(folder: Path) -> nbformat.NotebookNode:
    """The notebook with new outputs. It runs in `folder`, and leaves its files there. A failing cell raises."""
    notebook = nbformat.read(TUTORIAL, as_version=4)
    shutil.copy(DOCS / "bracket.step", folder)
    config = Config(KernelManager={"transport": "ipc", "ip": str(folder / "kernel")})  # So that it opens no port.
    return NotebookClient(notebook, config=config, record_timing=False).execute(cwd=str(folder))


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        notebook = executed(Path(scratch))
    for cell in notebook.cells:
        for output in cell.get("outputs", ()):
            output.get("data", {}).pop("text/html", None)  # Each 3D view holds all of three.js; its PNG stays.
    notebook.metadata.language_info = {"name": "python"}
    nbformat.write(notebook, TUTORIAL)


if __name__ == "__main__":
    main()
