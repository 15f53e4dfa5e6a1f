"""Starts `phasecube view` or serves the static folder, and opens real Chromium on either."""

import shutil
import subprocess
import sys
import threading
from contextlib import contextmanager
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

from playwright.sync_api import sync_playwright

SITE = Path(__file__).parents[2] / "target/site"
# SwiftShader, as WebGPU's adapter.
WEBGPU = "--enable-unsafe-webgpu"


def chromium():
    found = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
    assert found, "install Chromium, as scripts/test does"
    return found


@contextmanager
def served(*arguments, device="cpu", command=(sys.executable, "-m", "phasecube")):
    """Yields the viewer's address."""
    line = [*command, "view", *map(str, arguments), "--no-open", "--device", device]
    with subprocess.Popen(line, stdout=subprocess.PIPE, text=True) as server:
        try:
            yield server.stdout.readline().strip()
        finally:
            server.kill()


class QuietHandler(SimpleHTTPRequestHandler):
    def log_message(self, *_):
        pass


@contextmanager
def visited(gpu="--disable-gpu", before=""):
    """Yields the static folder's page, from below the root of a site. Once it has loaded, it may ask for nothing more."""
    assert (SITE / "index.html").exists(), "build the folder with scripts/web"
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(QuietHandler, directory=SITE.parent)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        with opened(f"http://127.0.0.1:{server.server_port}/{SITE.name}/", gpu=gpu, before=before) as page:
            page.evaluate("started")
            server.shutdown()
            server.server_close()
            asked = []
            page.on("request", lambda request: request.url.startswith(("data:", "blob:")) or asked.append(request.url))
            yield page
            assert not asked


def drop(page, *paths):
    """Files and folders, as from a file manager."""
    dragged = {"items": [], "files": [str(Path(path).absolute()) for path in paths], "dragOperationsMask": 1}
    session = page.context.new_cdp_session(page)
    for step in ["dragEnter", "dragOver", "drop"]:
        session.send("Input.dispatchDragEvent", {"type": step, "x": 600, "y": 300, "data": dragged})


@contextmanager
def opened(address, width=1366, gpu="--disable-gpu", before=""):
    """Yields the page at a laptop's size. It may raise no error, and ask for nothing but the viewer.

    The script `before` runs before its own.
    """
    with sync_playwright() as playwright:
        # No name resolves, so the browser reaches nothing else.
        flags = [gpu, "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
        browser = playwright.chromium.launch(executable_path=chromium(), args=flags)
        page = browser.new_page(viewport={"width": width, "height": 700})
        page.set_default_timeout(60_000)
        faults = []
        page.on("pageerror", lambda error: faults.append(error.stack))
        own = address.split("?")[0]
        page.on("request", lambda asked: asked.url.startswith((own, "data:", "blob:")) or faults.append(asked.url))
        page.on("dialog", lambda dialog: dialog.accept())
        page.add_init_script(before)
        page.goto(address)
        try:
            yield page
        finally:
            assert not faults, faults
            browser.close()


def until(page, condition, seconds=60):
    """Waits for an expression in the page to be true."""
    page.evaluate(
        f"""async () => {{
            for (const end = Date.now() + {seconds}e3; !({condition}); await new Promise((go) => setTimeout(go, 20))) {{
                if (Date.now() > end) throw new Error("never true; the page says: " + document.body.innerText);
            }}
        }}"""
    )


def enter(page, label, text):
    field = page.get_by_label(label, exact=True).locator("visible=true").last
    field.fill(text)
    field.press("Enter")


def on_screen(page, x, y):
    """Of the middle of a pixel."""
    box = page.locator("#stage").bounding_box()
    across, down = page.evaluate("(point) => toScreen(point)", [x + 0.5, y + 0.5])
    return box["x"] + across, box["y"] + down


def drag(page, start, end):
    page.mouse.move(*on_screen(page, *start))
    page.mouse.down()
    page.mouse.move(*on_screen(page, *end), steps=3)
    page.mouse.up()


def choose(page, text):
    page.locator(".choice label", has_text=text).click()


def downloaded(page, button, exact=False):
    with page.expect_download() as download:
        page.get_by_role("button", name=button, exact=exact).click()
    return download.value.path()


def open_in(page, *names):
    """Through **Open…**, from the viewer's own folder."""
    page.evaluate("browsed = []")
    page.click("#open")
    for name in names:
        page.locator("#entries").get_by_role("button", name=name, exact=True).click()
    until(page, f"!byId('browser').open && view.name.endsWith({names[-1].removesuffix('/ (result)')!r})")


def run_to_the_end(page):
    until(page, "byId('output').value")
    page.click("#run")
    until_the_result(page)


def until_the_result(page):
    until(page, "!running() && /^The result is in|error/.test(view.message.text + view.message.className)", 600)
    assert page.inner_text("#status").startswith("The result is in"), page.inner_text("#status")


@contextmanager
def held_back(page, name):
    """The page's requests of this name get their answers only when this ends."""
    page.evaluate(
        """(name) => {
            const real = ask;
            const gate = new Promise((open) => (window.letGo = () => ((ask = real), open())));
            ask = async (own, request) => (await Promise.all([real(own, request), own === name && gate]))[0];
        }""",
        name,
    )
    yield
    page.evaluate("letGo()")
