import json

from playwright.sync_api import expect

from testbed.processes import wait_until


def expect_answer(page, client, request):
    answer = client.optimize(**request)
    expect(page.locator("#hex")).to_have_text(answer.mask.hex)
    expect(page.locator("#power")).to_have_text(f"{answer.objective.power_db:.2f} dB")
    expect(page.locator("#gap")).to_have_text("optimal" if answer.optimal else f"{answer.gap_db:.3f} dB")
    drawn = page.locator("#mask button").evaluate_all("cells => cells.map(c => +c.classList.contains('one'))")
    assert drawn == answer.mask.array.tolist()
    return answer


def open_view(page, name):
    """It opens just after the click, and a file that is chosen before then is not read."""
    link = page.get_by_role("link", name=name)
    link.click()
    expect(link).to_have_attribute("aria-current", "page")


def load(page, selector, path, content):
    path.write_text(content if isinstance(content, str) else json.dumps(content))
    page.set_input_files(selector, path)


def saved(page, name):
    with page.expect_download() as download:
        page.get_by_role("button", name=name).click()
    return download.value.path()


def typed_position(page, name):
    return [float(page.get_by_label(f"{name} (m) {axis}").input_value()) for axis in "xyz"]


def box_of(part):
    """A redraw may replace a plot's part just as it is measured."""
    return wait_until(part.bounding_box, 30)


def drag(page, marker, right, down):
    box = box_of(page.locator(f"[data-marker={marker}]:visible circle"))
    x, y = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
    page.mouse.move(x, y)
    page.mouse.down()
    page.mouse.move(x + right, y + down, steps=8)
    page.mouse.up()
