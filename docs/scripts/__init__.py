"""The scripts that make the manual's generated files. Run them from the root of the repository."""

from pathlib import Path

DOCS = Path(__file__).parents[1]
