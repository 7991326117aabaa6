"""What builds the site, and keeps the outputs that the manual shows true."""

from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]


def manual_pages() -> list[Path]:
    """The Markdown pages, with the README first."""
    return [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/**/*.md"))]
