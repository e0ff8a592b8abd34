"""Remake the README's images from real runs: `make images`. It needs Chromium and the `test` extra."""

import io
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image
from playwright.sync_api import Page, sync_playwright

IMAGES = Path(__file__).parent / "images"
GRIDLOOP = [sys.executable, "-m", "gridloop"]
LAWS = ("primal-dual", "wave", "droop")


def save(name: str, png: bytes) -> None:
    """With a palette, which takes a third of the bytes."""
    image = Image.open(io.BytesIO(png)).convert("RGB")
    palette = image.quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=2, dither=Image.Dither.NONE)
    palette.save(IMAGES / name, optimize=True)
    print(IMAGES / name)


def wait_until(page: Page, seconds: float) -> None:
    """By the run's own clock."""
    shown = "parseFloat(document.querySelector('#clock').textContent.slice(4))"
    page.wait_for_function(f"() => {shown} >= {seconds}", polling=100, timeout=180_000)


def operate(page: Page) -> None:
    """Let the scenario's own step settle, cut a link, crash an agent, and step a load."""
    wait_until(page, 38)
    page.select_option("#link", label="26–28")
    page.click("#cut")
    page.select_option("#bus", "12")
    page.click("#crash")
    wait_until(page, 41)
    page.select_option("#bus", "20")
    page.click("#step-load")
    wait_until(page, 49)


def make_screenshot(folder: Path, chromium: str) -> None:
    command = [*GRIDLOOP, "run", "ieee39", "--pooled", "--dashboard", "--dashboard-port", "0", "--forever"]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=["--disable-gpu"])
        page = browser.new_page(viewport={"width": 1400, "height": 840}, device_scale_factor=1.5)
        with subprocess.Popen(
            command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True
        ) as run:
            try:
                page.goto(url_of(run))
                operate(page)
                png = page.screenshot()
            finally:
                run.terminate()
    save("dashboard.png", png)


def url_of(run: subprocess.Popen[str]) -> str:
    for line in run.stderr or ():
        if line.startswith("dashboard: "):
            return line.split()[1]
        print(line, end="", file=sys.stderr)
    sys.exit("the run ended without serving a dashboard")


def make_plot(folder: Path) -> None:
    for law in LAWS:
        flags = [
            "--pooled",
            "--no-report",
            "--set",
            f"controller.kind={law}",
            "--set",
            "run.duration=50",
            "--out",
            law,
        ]
        subprocess.run([*GRIDLOOP, "run", "ieee39", *flags], cwd=folder, check=True)
    subprocess.run([*GRIDLOOP, "report", *LAWS, "--out", "laws.html"], cwd=folder, check=True)
    save("frequency.png", (folder / "laws-figures" / "frequency.png").read_bytes())


def main() -> None:
    chromium = shutil.which("chromium") or sys.exit("chromium is not on the PATH; install it")
    IMAGES.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as folder:
        make_screenshot(Path(folder), chromium)
        make_plot(Path(folder))


if __name__ == "__main__":
    main()
