"""Drop tables, and the page that writes them, in a real browser."""

import shutil

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect, sync_playwright

import csamt_skfem as cs

pytestmark = pytest.mark.filterwarnings("ignore::csamt_skfem.DataWarning")
NAMES = ["100", "150", "200", '=1,"<img src=x onerror=alert(1)>', "S5", "</script>甲"]
FREQUENCIES = [8, 64, 100, 102, 1024]


@pytest.fixture
def path(tmp_path):
    rows = [
        {
            "station": name,
            "y": 50 * n,
            "frequency": f,
            "mode": mode,
            "rho": 100 + n + f,
            "phase": 40,
        }
        for n, name in enumerate(NAMES)
        for f in FREQUENCIES
        for mode in ("xy", "yx")
    ]
    pd.DataFrame(rows).to_csv(tmp_path / "data.csv", index=False)
    return tmp_path / "data.csv"


def gone(path, table, read=cs.read_soundings):
    (path.parent / "drop.csv").write_text(table, "utf-8")
    rows = read(path, drop=path.parent / "drop.csv")
    return rows[rows.weight == 0]


TABLES = [
    ("min_station,max_station\n120,200\n", 20),
    ("station_from,station_to,freq\nS5,150,64\n", 8),
    ("first_station,min_frequency\n150,500\n", 4),
    ("station,frequency\n100,100\n", 2),
    ("station;mode;period\n200;xy;0.125\n", 1),
    ("component,max_frequency\nzyx,64\n", 12),
]


@pytest.mark.parametrize(("table", "count"), TABLES)
def test_drop_tables_take_ranges(path, table, count):
    assert len(gone(path, table)) == count
    cs.write_csv(cs.read_observations(path), long := path.with_name("long.csv"))
    assert len(gone(long, table, cs.read_observations)) == 2 * count


@pytest.mark.parametrize("table", ["min_frequency,max_frequency\n9,3\n", "station,mode\n100,te\n"])
def test_a_senseless_entry_is_named(path, table):
    with pytest.raises(cs.InputError, match=r"drop\.csv, line 2"):
        gone(path, table)


@pytest.fixture(scope="module")
def browser():
    if not shutil.which("chromium"):
        pytest.skip("needs Chromium")
    with sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=shutil.which("chromium"))


@pytest.fixture
def page(browser, path):
    cs.write_review(cs.read_soundings(path), path.with_suffix(".html"), title=NAMES[3])
    page, troubles = browser.new_page(viewport={"width": 1200, "height": 900}, offline=True), []
    for event in ("pageerror", "dialog", "requestfailed"):
        page.on(event, lambda what: troubles.append(what))
    page.goto(path.with_suffix(".html").as_uri())
    expect(page.locator("#count")).to_have_text("0 dropped.")
    yield page
    page.close()
    assert not troubles


def tile(page, station, band):
    box = page.locator(".section canvas").first.bounding_box()
    across, up = (station + 0.5) / len(NAMES), (band + 0.5) / len(FREQUENCIES)
    return box["x"] + across * box["width"], box["y"] + (1 - up) * box["height"]


def saved(page, path):
    with page.expect_download() as download:
        page.click("#save")
    rows = gone(path, download.value.path().read_text("utf-8"))
    return {
        (NAMES.index(r.station), FREQUENCIES.index(r.frequency), r.mode) for r in rows.itertuples()
    }


def test_clicks_boxes_and_keys_give_the_table_that_the_reader_follows(page, path):
    page.mouse.click(*tile(page, 3, 2))
    assert NAMES[3] in page.inner_text("#cursor")
    assert saved(page, path) == {(3, 2, "xy")}
    page.mouse.move(*tile(page, 4, 4))
    page.mouse.down()
    page.mouse.move(*tile(page, 5, 3), steps=3)
    page.mouse.up()
    box = {(n, f, "xy") for n in (4, 5) for f in (3, 4)}
    assert saved(page, path) == {(3, 2, "xy"), *box}
    page.select_option("#view", index=1)
    page.wait_for_selector(".section canvas")
    page.mouse.click(*tile(page, 0, 0))
    for key in ["Space", "ArrowRight", "d", "ArrowUp", "f", "ArrowUp", "f", "z", "z", "y"]:
        page.keyboard.press(key)
    cross = {(1, f, "yx") for f in range(5)} | {(n, 1, "yx") for n in range(6)}
    assert saved(page, path) == {(3, 2, "xy"), *box, *cross}
    assert not page.locator("img").count()


def test_a_point_of_a_curve_is_dropped_by_a_click(page, path):
    page.select_option("#station", index=3)
    expect(page.locator(".curve .gtitle").first).to_have_text(f"Station {NAMES[3][:30]}")
    box = page.locator(".curve .point").nth(4).bounding_box()
    page.mouse.move(
        *(middle := (box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)), steps=3
    )
    page.mouse.click(*middle, delay=100)
    expect(page.locator("#count")).to_have_text("1 dropped.")
    assert saved(page, path) == {(3, 4, "xy")}


def test_the_page_loads_a_table_as_the_reader_does(page, path):
    def load(text):
        page.set_input_files(
            "#load", {"name": "t.csv", "mimeType": "text/csv", "buffer": text.encode()}
        )

    for table, count in TABLES:
        load(table)
        expect(page.locator("#count")).to_have_text(f"{count} dropped.")
        assert np.array_equal(len(saved(page, path)), len(gone(path, table)))
    load("stattion\n100\n")
    expect(page.locator("#message")).to_contain_text("'stattion' is unknown")
    expect(page.locator("#count")).to_have_text("12 dropped.")
