"""The `python` and `sh` blocks of the manual run, beside the files of its other blocks.

Each line of a `text` block that follows a command begins a line of that command's output.
"""

import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(latex|python|sh|text|toml)\n(.*?)^```", re.DOTALL | re.MULTILINE)
LINK = re.compile(r"[^\\]\]\(([\w./-]+\.(?:md|svg))?(?:#([\w-]+))?\)")


def read(page):
    return page.read_text("utf-8")


def anchors(page):
    headings = re.findall(r"^#+ (.*)", read(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", [p for p in PAGES if BLOCK.search(read(p))], ids=lambda p: p.name)
def test_the_examples_run(page, tmp_path, monkeypatch, run):
    monkeypatch.chdir(tmp_path)
    names, done = {}, None
    for language, text in BLOCK.findall(read(page)):
        if language in ("latex", "toml"):
            with open(re.match(r"[#%] (\w+\.\w+)", text)[1], "a", encoding="utf-8") as file:
                file.write(text)
        elif language == "python":
            exec(text, names)
        elif language == "text" and done is not None:
            printed = [line.split() for line in done.stdout.splitlines()]
            for words in map(str.split, text.splitlines()):
                assert words in [line[: len(words)] for line in printed], done.stdout
        for line in text.splitlines() if language == "sh" else ():
            program, *words = shlex.split(line, comments=True)
            if words[-2:-1] == [">"]:
                done = run(*words[:-2])
                Path(words[-1]).write_text(done.stdout, encoding="utf-8")
            elif program == "twoscale":
                done = run(*words)
            else:
                done = subprocess.run([sys.executable, "-m", program, *words], capture_output=True)
            assert done.returncode == 0, (line, done.stdout, done.stderr)


def test_links_lead_somewhere():
    for page in PAGES:
        for file, anchor in LINK.findall(read(page)):
            target = page.parent / file if file else page
            assert target.exists(), (page.name, file)
            assert not anchor or anchor in anchors(target), (page.name, file, anchor)


def test_the_findings_page_is_current():
    generated = runpy.run_path(str(ROOT / "docs/generate.py"))["findings"]()
    assert read(ROOT / "docs/findings.md") == generated, "run python docs/generate.py"
