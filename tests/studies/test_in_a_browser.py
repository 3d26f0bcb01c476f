"""The explore page and the HTML figure, in a real browser."""

import csv
import http.client
import shutil
import signal
import subprocess
import sys
from urllib.parse import urlsplit

import psutil
import pytest
from playwright.sync_api import expect, sync_playwright
from support import PROBLEMS

import optcontrol as oc

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
OFFLINE = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]
TANKS = PROBLEMS / "tanks.toml"
MARKUP = "<b>bold</b> $$x^2$$ </script><img src=x onerror='window.ran = true'>"
PATIENCE = 120_000  # ms

pytestmark = pytest.mark.skipif(CHROMIUM is None, reason="needs chromium on the PATH")
expect.set_options(timeout=PATIENCE)


@pytest.fixture
def page():
    """A page that notes its requests and its errors."""
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=OFFLINE)
        page = browser.new_page(viewport={"width": 1400, "height": 1000})
        page.set_default_timeout(PATIENCE)
        page.urls, errors = [], []
        page.on("request", lambda request: page.urls.append(request.url))
        page.on("pageerror", lambda error: errors.append(error))
        yield page
        assert (errors, page.evaluate("window.ran")) == ([], None)
        browser.close()


@pytest.fixture
def server():
    command = [sys.executable, "-m", "optcontrol", "explore", TANKS, "--no-browser", "--set", f"title={MARKUP}"]
    with subprocess.Popen(
        command,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            yield process.stdout.readline().strip(), process.pid
        finally:
            process.send_signal(signal.SIGINT)
        assert "Traceback" not in process.communicate(timeout=60)[1]


def status_for_a_socket_from(origin, url):
    connection = http.client.HTTPConnection(urlsplit(url).netloc)
    headers = {"Upgrade": "websocket", "Connection": "Upgrade", "Sec-WebSocket-Version": "13", "Origin": origin}
    connection.request("GET", "/ws", headers=headers)
    with connection.getresponse() as response:
        return response.status


def test_the_page_follows_its_slider(server, page):
    url, pid = server
    listening = [c.laddr.ip for c in psutil.Process(pid).net_connections() if c.status == psutil.CONN_LISTEN]
    assert listening == ["127.0.0.1"]
    assert status_for_a_socket_from("http://elsewhere.invalid", url) == 403 != status_for_a_socket_from(url[:-1], url)

    page.goto(url)
    expect(page.get_by_text("average_power = 3.13570702 kW")).to_be_visible()
    expect(page.get_by_text(MARKUP)).to_be_visible()
    slider = page.get_by_role("slider").first
    slider.press("Home")
    expect(page.get_by_text("engine.q must not be 0")).to_be_visible()
    expect(page.get_by_text("average_power =")).to_have_count(0)
    slider.press("End")
    slider.press("ArrowLeft")
    exact = oc.theory.exact.scale_invariant(573.15, 293.15, 4e6, 2e7, 0.99, lambda Th, Tc: 500 * Th * Tc)
    expect(page.get_by_text(f"{exact.average_power / 1e3:.6g} kW")).to_be_visible()
    expect(page.get_by_text("engine.q must not be 0")).to_be_hidden()
    points = page.evaluate(
        """[...Bokeh.documents[0].all_models].filter((m) => m.type == "ColumnDataSource" && m.data.y?.length == 1)
           .map((m) => [m.data.x?.[0], m.data.y[0]])"""
    )
    assert pytest.approx([exact.efficiency, exact.average_power / 1e3], rel=1e-7) in points

    files = []
    for name in ("the problem", "the run as CSV"):
        with page.expect_download() as download:
            page.get_by_role("button", name=f"Download {name}").click()
        files.append(download.value.path())
    assert oc.load(files[0]).inputs["engine.q"] == 0.99
    assert float([*csv.DictReader(files[1].read_text().splitlines())][-1]["t"]) == pytest.approx(exact.duration)
    assert all(address.startswith((url, "blob:", "data:")) for address in page.urls)


def test_a_figure_in_html_needs_no_server_and_zooms_all_panels_together(page, tmp_path):
    file = tmp_path / "run.html"
    oc.solve(oc.load(TANKS, {"title": MARKUP})).plot(file)
    page.goto(file.as_uri())
    expect(page.get_by_text(MARKUP)).to_be_visible()
    spans = """[...Bokeh.documents[0].all_models].filter((m) => m.type == "Figure")
               .map((m) => m.x_range.end - m.x_range.start)"""
    page.wait_for_function(f"{spans}.every((span) => span > 7)")
    assert page.evaluate(spans) == pytest.approx([7.37954] * 4, rel=1e-5)
    page.get_by_title("Box Zoom").click()
    page.mouse.move(200, 150)
    page.mouse.down()
    page.mouse.move(400, 250, steps=3)
    page.mouse.up()
    page.wait_for_function(f"{spans}.every((span) => span < 4)")
    assert all(address.startswith(("file:", "data:")) for address in page.urls)


def test_a_heat_map_in_html_is_drawn(page, tmp_path):
    oc.sweep(oc.load(TANKS), {"engine.q": "0.8:0.9:7", "k": "400:500:7"}).plot(tmp_path / "map.html")
    page.goto((tmp_path / "map.html").as_uri())
    page.wait_for_function("window.Bokeh?.documents[0]?.is_idle")
    assert page.locator(".bk-Figure").count() == 2
