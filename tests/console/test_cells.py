"""Stuck cells and shared control lines in the Design view."""

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.console.actions import expect_answer, load


def with_cells(room, shape=(16, 16), **cells):
    scene = room["scene"] | {"ris": room["scene"]["ris"] | {"shape": list(shape)}}
    return {"scene": scene, "cells": room["cells"] | cells}


def stuck(page):
    return page.locator("#mask .stuck")


def test_stuck_cells_keep_their_place_through_new_states_and_shapes(page, client, room, tmp_path):
    load(page, "#load", tmp_path / "stuck.json", with_cells(room, fixed={"17": 1, "47": 0}))
    page.get_by_label("Add state").click()
    expect(stuck(page)).to_have_count(2)
    page.get_by_label("Remove State 2").click()
    columns = page.get_by_label("Cells N2")
    columns.fill("")
    columns.press_sequentially("12")
    expect_answer(page, client, with_cells(room, (16, 12), fixed={13: 1}))
    expect(page.locator("#request-form")).to_contain_text("outside this shape: 1")
    page.reload()
    columns.fill("16")
    expect_answer(page, client, with_cells(room, fixed={17: 1, 47: 0}))
    page.get_by_label("Add state").click()
    page.get_by_label("Remove State 0").click()
    expect(page.locator("#request-form")).to_contain_text("now free: 1")
    expect(stuck(page)).to_have_count(1)
    expect(stuck(page)).to_have_attribute("aria-label", "Cell 17: bit 0, stuck")


def test_rows_columns_and_blocks_share_lines_at_any_shape(page, client, room, tmp_path):
    rows, columns = np.indices((16, 16))
    load(page, "#load", tmp_path / "lines.json", with_cells(room, groups=(99 - columns).ravel().tolist()))
    expect(page.get_by_label("Shared lines")).to_have_value("columns")
    page.get_by_label("Cells N1").fill("8")
    page.get_by_label("Cells N2").fill("32")
    rows, columns = np.indices((8, 32)).reshape(2, -1)
    expect_answer(page, client, with_cells(room, (8, 32), groups=columns))
    page.get_by_label("Shared lines").select_option("rows")
    expect_answer(page, client, with_cells(room, (8, 32), groups=rows))
    page.get_by_label("Shared lines").select_option("blocks")
    page.get_by_label("Block columns").fill("0")
    expect(page.locator('[data-field="block"].messages')).to_contain_text("whole numbers")
    page.get_by_label("Block columns").fill("3")
    expect_answer(page, client, with_cells(room, (8, 32), groups=100 * (rows // 2) + columns // 3))
    page.get_by_label("Shared lines").select_option("one for each cell")
    expect_answer(page, client, with_cells(room, (8, 32)))


def test_loaded_lines_are_not_used_for_another_shape_and_return(page, client, room, tmp_path, rng):
    groups = rng.integers(40, size=256).tolist()
    load(page, "#load", tmp_path / "lines.json", with_cells(room, groups=groups))
    for shape, cells in (((8, 32), {}), ((16, 16), {"groups": groups})):
        for name, count in zip(("N1", "N2"), shape, strict=True):
            page.get_by_label(f"Cells {name}").fill(str(count))
        expect_answer(page, client, with_cells(room, shape, **cells))


@pytest.mark.parametrize("way_out", ["Free cell 1", "Free all stuck cells"])
def test_stuck_cells_that_conflict_can_be_freed_after_a_reload(page, client, room, tmp_path, way_out):
    load(page, "#load", tmp_path / "stuck.json", with_cells(room, fixed={"0": 0, "1": 1}))
    page.get_by_label("Shared lines").select_option("rows")
    page.reload()
    expect(page.locator("#design-view .error")).to_be_visible()
    assert "cells." not in page.locator("#design-view .error").inner_text()
    page.get_by_label(way_out).click()
    fixed = {0: 0} if way_out.endswith("1") else {}
    expect_answer(page, client, with_cells(room, groups=np.arange(256) // 16, fixed=fixed))


def test_clicks_on_one_line_never_conflict(page):
    page.get_by_label("Shared lines").select_option("rows")
    for cell, count in ((0, 1), (5, 1), (9, 0)):
        page.locator("#mask button").nth(cell).click()
        expect(page.locator("#copy-hex")).to_be_enabled()
        expect(stuck(page)).to_have_count(count)
