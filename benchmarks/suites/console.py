import numpy as np

from benchmarks.measuring import report
from testbed.browser import CHROMIUM, chromium
from testbed.processes import Node

# From a key press on the receiver to the frame that shows its answer.
_REDRAW = """async (key) => {
    const started = performance.now();
    const drawn = new Promise(done => new PerformanceObserver(done).observe({type: 'measure'}));
    document.querySelector('[data-marker=rx0]').dispatchEvent(new KeyboardEvent('keydown', {key}));
    await drawn;
    await new Promise(requestAnimationFrame);
    return performance.now() - started;
}"""


def run(folder):
    if not CHROMIUM:
        report("console", "not measured: no Chromium")
        return
    with Node(folder) as node, chromium() as browser:
        page = browser.new_page(viewport={"width": 1400, "height": 850})
        page.goto(node.url)
        page.wait_for_selector("#methods tr")
        times = [page.evaluate(_REDRAW, key) for key in (["ArrowDown"] * 10 + ["ArrowUp"] * 10) * 3]
    median, high = np.percentile(times, [50, 95])
    report(
        "redraw of 16×16", f"median {median:.0f} ms, 95th percentile {high:.0f} ms", "< 100 ms", high < 100
    )
