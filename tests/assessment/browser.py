"""What headless Chromium makes of a report."""

import html
import json
import os
import re
import subprocess
import tempfile
from pathlib import Path

PROBE = """<script>addEventListener("load", () => {
  const seen = {
    title: document.title,
    text: document.body.innerText,
    images: [...document.images].map(image => image.naturalWidth),
    overflows: document.documentElement.scrollWidth > innerWidth,
    fetched: performance.getEntriesByType("resource").map(entry => entry.name),
  };
  document.body.innerHTML = "<pre></pre>";
  document.body.firstChild.textContent = JSON.stringify(seen);
})</script>"""
FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --window-size=1050,900 --dump-dom"
)


def inspect_page(path):
    as_root = hasattr(os, "geteuid") and os.geteuid() == 0
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        page = Path(scratch, "page.html")
        page.write_text(path.read_text(encoding="utf-8") + PROBE, encoding="utf-8")
        flags = [*FLAGS.split(), f"--user-data-dir={scratch}/profile", *["--no-sandbox"] * as_root]
        done = subprocess.run(
            ["chromium", *flags, page.as_uri()], capture_output=True, check=True, timeout=120
        )
    return json.loads(html.unescape(re.search("<pre>(.*)</pre>", done.stdout.decode(), re.S)[1]))
