"""The page, the pictures and the notebook view, as the commands and objects give them."""

import base64
import html.parser
import io
import json
import urllib.parse
import zlib

import numpy as np
import pytest
from PIL import Image

import brdf_jax
from brdf_jax import convert
from brdf_jax.gallery.page import Page, three_js
from brdf_jax.gallery.preview import STEPS, Preview
from brdf_jax.runtime.report import ok_line
from tests.gallery import browser
from tests.gallery.solids import block_field, cube

pytestmark = pytest.mark.xdist_group("page")
TAG = "<img src=x onerror=alert(1)> $cards #?&amp;\"'"


class Parsed(html.parser.HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(source)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.texts.append(data.strip())

    def values(self, tag, attribute):
        return [attributes[attribute] for name, attributes in self.tags if name == tag and attribute in attributes]


@pytest.fixture(scope="module")
def converted(tmp_path_factory):
    folder = tmp_path_factory.mktemp("page")
    block_field().save(folder / "in" / f"{TAG}.npz")
    block_field((0.3, 0.3, 0.8)).save(folder / "in" / "post.npz")
    (folder / "in" / "<b>broken.npz").write_text("not a field")
    with pytest.raises(SystemExit):
        convert.main([str(folder / "in"), f"--out={folder / 'out'}", "--formats=step,png", "--page", "--workers=1"])
    return folder / "out"


def test_the_page_shows_each_solid_and_failure_and_links_to_real_files(converted):
    page = Parsed((converted / "index.html").read_text())
    assert sorted(page.values("article", "class")) == ["failed", "ok", "ok"]
    assert {TAG, "<b>broken.npz", "6 faces, 12 edges, 8 vertices", "16 × 10 × 6 mm", "analytic", "plane × 6"} <= set(
        page.texts
    )
    assert [source[:15] for source in page.values("img", "src")] == ["data:image/webp"] * 2
    assert not page.values("script", "src")
    linked = {urllib.parse.unquote(urllib.parse.urlsplit(link).path) for link in page.values("a", "href")}
    assert linked == {f"./{path.name}" for path in converted.iterdir() if path.suffix in (".step", ".png")}
    assert len(linked) == 4


def test_png_files_hold_the_solids(converted):
    ink = (np.asarray(Image.open(converted / "post.png")) < 250).any(axis=2)
    assert ink.shape == (512, 512)
    assert ink.any(axis=1).sum() > 1.5 * ink.any(axis=0).sum() > 100


def test_names_that_are_not_utf8_and_titles_stay_text(tmp_path):
    with Page("</title><b>") as page:
        page.add(ok_line("\udcff\x1b.step", files=["\udcff.obj"]), {})
        page.save(tmp_path / "index.html")
    parsed = Parsed((tmp_path / "index.html").read_text())
    assert parsed.values("a", "href") == ["./%FF.obj"]
    assert {"</title><b>", "\\udcff\\x1b.step"} <= set(parsed.texts)


def test_the_packed_mesh_is_the_mesh():
    brep = cube()
    packed = json.loads(zlib.decompress(base64.b64decode(Preview.of(brep).geometry)))
    points, triangles = np.cumsum(packed["axes"], axis=1).T / STEPS, np.cumsum(packed["triangles"]).reshape(-1, 3)
    assert np.linalg.det(points[triangles]).sum() / 6 == pytest.approx(1)
    assert [np.abs(np.diff(points[np.cumsum(edge)], axis=0)).sum() for edge in packed["edges"]] == [1] * 12
    assert len(np.unique(points[packed["vertices"]], axis=0)) == 8


def test_trimesh_still_bundles_the_viewer():
    assert all(words in three_js() for words in ("@license", "WebGLRenderer", "TrackballControls"))
    assert "$B64GLTF" not in three_js()


def test_a_mesh_and_a_solid_show_themselves_in_a_notebook():
    for subject, words in ((cube(), "FacetedBRep"), (brdf_jax.rebuild(block_field()), "plane × 6")):
        inner = Parsed(Parsed(subject._repr_html_()).values("iframe", "srcdoc")[0])
        assert {words, "6 faces, 12 edges, 8 vertices"} <= set(inner.texts)
        assert np.asarray(Image.open(io.BytesIO(subject._repr_png_()))).min() < 100


@pytest.fixture
def tab():
    """It must ask for one file and nothing else, and complain of nothing."""
    if not browser.IS_INSTALLED:
        pytest.skip(browser.REMEDY)
    requests, errors = [], []
    with browser.offline_tab() as tab:
        tab.on("request", lambda request: requests.append(request.url))
        tab.on("console", lambda message: message.type == "error" and errors.append(message.text))
        tab.on("pageerror", errors.append)
        tab.on("dialog", lambda dialog: (errors.append(dialog.message), dialog.dismiss()))
        yield tab
    assert len([url for url in requests if not url.startswith("data:")]) == 1
    assert errors == []


def view_of(tab, canvas):
    """The middle of the canvas, clear of the text around it."""
    browser.next_frame(tab)
    picture = np.asarray(Image.open(io.BytesIO(canvas.screenshot())).convert("RGB")).astype(int)
    height, width, _ = picture.shape
    return picture[height // 4 : -height // 4, width // 4 : -width // 4]


def drag(tab, canvas):
    box = canvas.bounding_box()
    x, y = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
    tab.mouse.move(x, y)
    tab.mouse.down()
    for step in (30, 60, 90, 120):
        tab.mouse.move(x + step, y + step / 2)
    tab.mouse.up()


def test_in_a_browser_the_page_is_offline_turns_a_solid_and_keeps_names_as_text(converted, tab):
    tab.goto((converted / "index.html").as_uri())
    assert TAG in tab.locator("article h2").all_inner_texts()
    assert tab.locator("img").evaluate_all("(images) => images.map((image) => image.naturalWidth)") == [240, 240]

    tab.get_by_label(f"Show {TAG} in 3D").click()
    tab.wait_for_selector("dialog[aria-busy=false]")
    assert (tab.inner_text("dialog h2"), tab.text_content("#notice")) == (TAG, "")
    canvas = tab.locator("canvas")
    first = view_of(tab, canvas)
    assert (np.ptp(first, axis=2) > 30).mean() > 0.3
    drag(tab, canvas)
    assert np.abs(view_of(tab, canvas) - first).mean() > 10
    canvas.dblclick()
    assert np.abs(view_of(tab, canvas) - first).mean() < 1

    dark = [(first.max(axis=2) < 70).sum()]
    for layer in ("vertices", "edges"):
        tab.get_by_label(layer).uncheck()
        dark.append((view_of(tab, canvas).max(axis=2) < 70).sum())
    assert dark[0] > dark[1] > dark[2]

    tab.keyboard.press("ArrowRight")
    assert tab.inner_text("dialog h2") == "post"
    tab.keyboard.press("Escape")
    tab.get_by_label("Filter").fill("broken")
    assert tab.locator("article:visible").count() == 1


def test_in_a_browser_the_notebook_view_opens_by_itself_and_turns(tmp_path, tab):
    (tmp_path / "cell.html").write_text(f'<meta charset="utf-8">{cube()._repr_html_()}')
    tab.goto((tmp_path / "cell.html").as_uri())
    frame = tab.frame_locator("iframe")
    frame.locator("dialog[aria-busy=false]").wait_for()
    first = view_of(tab, frame.locator("canvas"))
    drag(tab, frame.locator("canvas"))
    assert np.abs(view_of(tab, frame.locator("canvas")) - first).mean() > 5
