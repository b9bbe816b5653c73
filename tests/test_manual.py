import re
import shutil
from pathlib import Path

import pytest

from scripts.run_guides import GUIDES, ROOT, rendered

DECIMAL = r" *(-?\d+\.\d+)"
PAGES = [ROOT / "README.md", *(ROOT / "docs").rglob("*.md")]


@pytest.mark.slow
@pytest.mark.parametrize("page", GUIDES, ids=lambda page: page.stem)
def test_a_guide_runs_and_prints_what_it_shows(page, server, tmp_path, request):
    """A search may end elsewhere on another processor, so a figure's last digit may differ."""
    if "import raytracing" in page.read_text():
        request.getfixturevalue("sionna")
    for block, program in (("```matlab", "octave-cli"), ("\ncc ", "cc"), ("curl", "curl"), ("```sh", "bash")):
        if block in page.read_text() and not shutil.which(program):
            pytest.skip(f"needs {program}")
    today, folder = rendered(page, server, tmp_path)
    shown, printed = (re.split(DECIMAL, text) for text in (page.read_text(), today))
    assert sorted(path.name for path in (tmp_path / "checkout").iterdir()) == ["clients", "examples"]
    assert printed[::2] == shown[::2]
    for old, new in zip(shown[1::2], printed[1::2], strict=True):
        assert float(new) == pytest.approx(float(old), abs=10.0 ** (1 - len(old.partition(".")[2])))
    for image in re.findall(r"\(\.\./images/(\S+)\)", page.read_text()):
        assert (folder / image).stat().st_size > 1000


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_every_link_leads_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", Path(path).read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings]
