"""Redraws the pictures in docs/images. Needs the development tools and Chromium."""

import shutil
import tempfile
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from playwright.sync_api import sync_playwright

from governor import load_profile
from governor.core.policies import make_policy
from governor.core.policies.base import Outlook
from tests.support.daemon import Daemon
from tests.support.project import ROOT

IMAGES = ROOT / "docs/images"


def curve() -> None:
    profile, draw = load_profile("ibm"), 0.5
    joules = profile.costs.wake_joules
    answer = make_policy("rho-mu:1.5", profile).curve(Outlook(predicted_s=0.1))
    axes = Figure(figsize=(7.5, 3.8), layout="constrained").subplots()
    for name, low, high, at_s in zip(
        profile.names[1:], joules, joules[1:], answer.plan(draw), strict=False
    ):
        level = low + draw * (high - low)
        axes.axhline(high, color="0.85", zorder=0)
        axes.plot([0, at_s, at_s], [level, level, 0], ":", color="C1")
        axes.plot(at_s, level, "o", color="C1")
        axes.annotate(f"enter {name}", (at_s, level), (8, -9), textcoords="offset points")
    axes.plot(np.append(answer.times_s, 8), np.append(answer.joules, answer.joules[-1]), zorder=1)
    axes.set_yticks(
        joules, [f"{name}: {j:g}" for name, j in zip(profile.names, joules, strict=True)]
    )
    axes.set(xlim=(0, 8), ylim=(0, 1.05), xlabel="time since the period began")
    axes.set(ylabel="wake-up cost committed, B(t)", title=f"One curve, and its plan for p = {draw}")
    axes.figure.savefig(IMAGES / "curve.png", dpi=110)


def dashboard() -> None:
    """The demo's simulated machine and disks."""
    demo = (ROOT / "configs/demo.toml").read_text()
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1200, "height": 1060})
        prices = 'price_per_kwh = 0.3\ncurrency = "€"\n'
        daemon = Daemon(Path(folder)).start(prices + demo[demo.index("[devices.") :])
        try:
            page.goto(daemon.url)
            page.wait_for_selector("text=dockerd")
            page.screenshot(path=IMAGES / "dashboard.png")
        finally:
            daemon.stop()


if __name__ == "__main__":
    curve()
    dashboard()
