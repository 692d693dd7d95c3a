import html
import json
import os
import re
import shutil
import subprocess

import pytest

from twoscale.model.typeset import typeset

TITLE = "<script>alert(1)</script> a_b & 5% $x$"
CLAIMS = """
[[claim]]
id = "order"
kind = "order"
order = 1
expansion = 0

[[claim]]
id = "control"
kind = "relation"
holds = "k < 0"
expect = "refuted"
finding = "control"
"""
# Runs in the page, inside a frame of the width under test.
PROBE = """<script>
const claimed = [...document.querySelectorAll(".claim")];
const visible = () => claimed.filter(c => c.offsetParent).map(c => c.id);
addEventListener("load", () => {
  const seen = {title: document.querySelector("h1").textContent};
  document.querySelectorAll("details").forEach(d => d.open = true);
  seen.overflow = document.documentElement.scrollWidth > innerWidth;
  seen.drawn = [...document.images].map(image => image.naturalWidth > 0);
  const select = document.getElementById("filter-verdict");
  select.value = "refuted";
  select.dispatchEvent(new Event("change", {bubbles: true}));
  seen.filtered = visible();
  location.hash = "decay/order";
  dispatchEvent(new Event("hashchange"));
  seen.linked = visible().includes("decay/order");
  parent.postMessage(JSON.stringify(seen), "*");
});
</script>"""


@pytest.fixture
def page(decay, run):
    text = decay.read_text().replace("horizon", f"title = '{TITLE}'\nhorizon")
    decay.write_text(text + CLAIMS)
    assert run("verify", "decay.toml", "--examples", 3, "--html", "r.html").returncode == 0
    return decay.with_name("r.html").read_text("utf-8")


def test_the_page_needs_nothing_outside_and_keeps_a_title_as_text(page):
    assert all(url.startswith(("#", "data:")) for url in re.findall('(?:src|href)="([^"]*)', page))
    assert "<script>alert" not in page
    assert TITLE in html.unescape(page)
    assert "data:image/svg+xml" in page


def test_a_finding_comes_with_its_correction_and_a_control_stands_apart(page):
    findings = page[page.index('id="findings"') : page.index('id="controls"')]
    assert all(words in findings for words in ("decay/false", "k = ", 'href="#decay/true"'))
    assert "transcription" in findings
    assert "decay/control" not in findings


def test_a_formula_is_typeset_as_typed():
    shown = typeset("beta_h/(1 - eps)^2 <= lambda")
    assert re.sub("<[^>]*>", "", shown) == "βh(1−ε)2≤λ"
    assert "<mfrac>" in shown
    assert typeset("a <b>") == "<code>a &lt;b&gt;</code>"


@pytest.mark.browser
@pytest.mark.parametrize("width", [1280, 375])
def test_the_page_fits_filters_and_links_in_a_browser(page, tmp_path, width):
    browser = next(filter(None, map(shutil.which, ("chromium", "google-chrome"))), None)
    assert browser, "Chromium is not on PATH"
    (tmp_path / "page.html").write_text(page + PROBE, "utf-8")
    (tmp_path / "frame.html").write_text(
        "<script>onmessage = e => document.title = e.data</script>"
        f'<iframe src="page.html" width="{width}" height="800"></iframe>'
    )
    flags = ["--headless", "--disable-gpu", "--disable-background-networking", "--no-first-run"]
    flags += ["--disable-component-update", "--disable-sync", "--disable-quic"]
    flags += ["--no-sandbox"] * (os.geteuid() == 0)
    flags += [f"--user-data-dir={tmp_path / 'profile'}", "--virtual-time-budget=5000", "--dump-dom"]
    dom = subprocess.check_output(
        [browser, *flags, (tmp_path / "frame.html").as_uri()], text=True, timeout=120
    )
    seen = json.loads(html.unescape(re.search("<title>(.*)</title>", dom)[1]))
    assert set(seen.pop("drawn")) == {True}
    assert seen == {
        "title": TITLE,
        "overflow": False,
        "filtered": ["decay/false", "decay/control"],
        "linked": True,
    }


def test_the_page_leaves_the_phases_of_the_search_to_the_json(page):
    assert "Confirmed by exact arithmetic" in page
    assert not re.search("phases|found.by|least.margin", page)


def test_findings_stand_by_weight_and_cause_and_no_section_is_empty(decay, run):
    labels = {
        "aside": 'finding = "remark"',
        "slip": 'impact = "detail"',
        "first": 'impact = "result"\ncause = "A <sign>"',
        "step": 'impact = "proof"',
        "other": 'impact = "result"',
        "second": 'impact = "result"\ncause = "A <sign>"',
    }
    claim = '[[claim]]\nid = "{}"\nkind = "relation"\nholds = "k < 0"\nexpect = "refuted"\n{}\n'
    decay.write_text(decay.read_text() + "".join(claim.format(*one) for one in labels.items()))
    options = ("--examples", 2, "--jobs", 1, "--html", "r.html", "--json", "r.json")
    assert run("verify", "decay.toml", *options).returncode == 0
    page = decay.with_name("r.html").read_text("utf-8")
    findings = page[page.index('id="findings"') : page.index('id="claims"')]
    order = [name for name in re.findall('href="#decay/(\\w+)"', findings) if name != "true"]
    assert order == ["first", "second", "other", "step", "false", "slip", "aside"]
    assert findings.count("A &lt;sign&gt;") == 1
    assert findings.count('<details class="cause">') == 2
    assert "Negative controls" not in page
    first = json.loads(decay.with_name("r.json").read_text("utf-8"))["claims"][4]
    assert (first["impact"], first["cause"]) == ("result", "A <sign>")


def test_a_report_and_mutants_of_a_claim_with_a_cancelled_divisor_at_a_fixed_eps(decay, run):
    claim = 'id = "c"\nkind = "relation"\nholds = "eps*k/k == 0.05"\nwith = { eps = 0.05 }'
    decay.write_text(f"{decay.read_text()}[[claim]]\n{claim}")
    options = ("--examples", 2, "--jobs", 1, "--html", "r.html", "--json", "r.json")
    assert run("verify", "decay.toml::c", "--mutate", "--mutants", 3, *options).returncode == 0
    assert "(at eps = 0.05)" in decay.with_name("r.html").read_text("utf-8")
    fates = json.loads(decay.with_name("r.json").read_text("utf-8"))["mutation"]["fates"]
    assert [fate["status"] for fate in fates] == ["refuted"] * 3
