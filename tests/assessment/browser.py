"""What headless Chromium makes of a report."""

import html
import json
import os
import re
import subprocess
import tempfile
from pathlib import Path

# A window cannot be as narrow as a phone, so the page is measured in a frame of each width.
PROBE = """<script>addEventListener("load", () => {
  const edge = document.documentElement.clientWidth + 1;
  const past = selector => [...document.querySelectorAll(selector)]
    .filter(each => each.getBoundingClientRect().right > edge).map(each => each.innerText);
  parent.postMessage({
    name: window.name,
    title: document.title,
    text: document.body.innerText,
    images: [...document.images].map(image => image.naturalWidth),
    overflows: document.documentElement.scrollWidth > edge,
    fetched: performance.getEntriesByType("resource").map(entry => entry.name),
    chances: document.querySelectorAll("td[class^=risk-]").length,
    hidden_chances: past("td[class^=risk-]"),
    hidden_cells: past("td, th"),
    answers_end: [...document.querySelectorAll(".answers")]
      .map(each => each.getBoundingClientRect().bottom),
  }, "*");
})</script>"""
COLLECT = """<pre></pre><script>const seen = {};
addEventListener("message", event => {
  seen[event.data.name] = event.data;
  document.querySelector("pre").textContent = JSON.stringify(seen);
})</script>"""
# A4 is 688 px wide within its margins.
WIDTHS = {"screen": 1280, "phone": 390, "print": 688}
FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --hide-scrollbars --window-size=1300,900"
)


def inspect_page(path):
    """What is seen at each of ``WIDTHS``; for "print", with the rules of print alone."""
    page = path.read_text(encoding="utf-8") + PROBE
    printed = page.replace("@media screen", "@media speech").replace("@media print", "@media all")
    frames = (
        f'<iframe name="{name}" width="{width}" height="900" '
        f'srcdoc="{html.escape(printed if name == "print" else page)}"></iframe>'
        for name, width in WIDTHS.items()
    )
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        framed = Path(scratch, "framed.html")
        framed.write_text('<meta charset="utf-8">' + COLLECT + "".join(frames), encoding="utf-8")
        dom = _chromium(framed, scratch, "--dump-dom", "--virtual-time-budget=5000")
    return json.loads(html.unescape(re.search("<pre>(.*?)</pre>", dom, re.S)[1]))


def printed_pages(path):
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        _chromium(path, scratch, f"--print-to-pdf={scratch}/page.pdf")
        return len(re.findall(rb"/Type /Page\b", Path(scratch, "page.pdf").read_bytes()))


def _chromium(page, scratch, *more):
    as_root = hasattr(os, "geteuid") and os.geteuid() == 0
    flags = [*FLAGS.split(), f"--user-data-dir={scratch}/profile", *["--no-sandbox"] * as_root]
    command = ["chromium", *flags, *more, page.as_uri()]
    return subprocess.run(command, capture_output=True, check=True, timeout=300).stdout.decode()
