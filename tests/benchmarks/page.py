"""The page with 1,000 solids against one with 20, in headless Chromium.

    python -m tests.benchmarks.page FOLDER

The folder's first parts are repeated to fill the page. Times are the CPU seconds of all the browser's processes.
"""

import contextlib
import itertools
import sys
import tempfile
import time
from pathlib import Path

import psutil

from brdf_jax.gallery.page import Page
from brdf_jax.gallery.preview import Preview
from brdf_jax.mct.seams import without_seams
from brdf_jax.runtime.report import ok_line
from tests.gallery import browser
from tests.mct.support.real import real_solids

FEW, MANY, EVERY = 20, 1000, 8
TICK = 0.01


def write(path, previews, count):
    with Page(path.stem) as page:
        for k, preview in zip(range(count), itertools.cycle(previews)):
            page.add(ok_line(f"{k:04d}", stem=f"{k:04d}"), {"": preview})
        page.save(path)


def browser_seconds():
    return sum(sum(child.cpu_times()[:2]) for child in psutil.Process().children(recursive=True))


def costs(path):
    found = {"MB": path.stat().st_size / 1e6}

    @contextlib.contextmanager
    def action(name):
        start = browser_seconds()
        yield
        browser.next_frame(tab)
        found[f"{name}, s"] = max(browser_seconds() - start, TICK)

    with browser.offline_tab() as tab:
        with action("open"):
            tab.goto(path.as_uri())
        with action("scroll to the end"):
            tab.evaluate("scrollTo(0, document.body.scrollHeight)")
        with action("show the last in 3D"):
            tab.locator("article:last-child button").click()
            tab.wait_for_selector("dialog[aria-busy=false]")
        tab.keyboard.press("Escape")
        with action("filter"):
            tab.locator("#filter").fill("0007")
    return found


def main(folder):
    if not browser.IS_INSTALLED:
        sys.exit(browser.REMEDY)
    parts = [part for _, _, part, _ in itertools.islice(real_solids(folder, EVERY), FEW)]
    start = time.process_time()
    previews = [Preview.of(without_seams(part)) for part in parts]
    print(f"a thumbnail and a packed mesh: {(time.process_time() - start) / len(parts):.2f} s a solid")
    with tempfile.TemporaryDirectory() as scratch:
        for count in (FEW, MANY):
            write(Path(scratch, f"{count}.html"), previews, count)
        few, many = (costs(Path(scratch, f"{count}.html")) for count in (FEW, MANY))
    for name in few:
        print(f"{name}: {few[name]:.2f} with {FEW}, {many[name]:.2f} with {MANY}, ratio {many[name] / few[name]:.1f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
