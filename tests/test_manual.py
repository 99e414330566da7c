"""The manual's relative links lead somewhere, and the README lists every page."""

import re
from pathlib import Path
from urllib.parse import unquote, urlsplit

import pytest

ROOT = Path(__file__).resolve().parents[1]
DOCS = sorted((ROOT / "docs").glob("*.md"))
PAGES = [ROOT / "README.md", ROOT / "README.zh.md", *DOCS]

FENCE = re.compile(r"^ *(`{3,}|~{3,}).*?^ *\1", re.MULTILINE | re.DOTALL)
CODE = re.compile(r"(`+).+?\1", re.DOTALL)
HEADING = re.compile(r"^ {0,3}#{1,6} +(.+?)(?: +#+)? *$", re.MULTILINE)
# Inline links and images, reference definitions, and HTML attributes.
TARGET = re.compile(r"""(?:\]\(|^\[[^^\]]+\]:|\b(?:href|src)=["'])\s*<?([^\s)>"']+)""", re.M)


def prose(page: Path) -> str:
    return FENCE.sub("", page.read_text(encoding="utf-8"))


def anchors(page: Path) -> set[str]:
    """As on GitHub: lower case, no punctuation, hyphens for spaces, and repeats numbered."""
    found: set[str] = set()
    for heading in HEADING.findall(prose(page)):
        text = re.sub(r"\[([^\]]*)\]\([^)]*\)", r"\1", heading)
        anchor = slug = re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-")
        repeat = 0
        while anchor in found:
            repeat += 1
            anchor = f"{slug}-{repeat}"
        found.add(anchor)
    return found


def links(page: Path) -> list[tuple[str, Path, str]]:
    """Each relative link as written, with the file and the fragment it points to."""
    found = []
    for link in TARGET.findall(CODE.sub("", prose(page))):
        url = urlsplit(link)
        if not (url.scheme or url.netloc):
            target = (page.parent / unquote(url.path)).resolve() if url.path else page
            found.append((link, target, unquote(url.fragment)))
    return found


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_links_lead_to_a_file_and_a_heading(page: Path) -> None:
    broken = [
        link
        for link, target, fragment in links(page)
        if not target.exists()
        or (fragment and target.suffix == ".md" and fragment not in anchors(target))
    ]
    assert not broken, f"broken links: {', '.join(broken)}"


def test_the_readme_links_to_every_page() -> None:
    linked = {target for _, target, _ in links(ROOT / "README.md")}
    missing = [page.name for page in DOCS if page not in linked]
    assert not missing, f"README.md does not link to: {', '.join(missing)}"
