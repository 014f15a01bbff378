"""The page, clicked and typed on in Chromium."""

import re
import subprocess
from collections import Counter

import pandas as pd
import pytest
from playwright.sync_api import sync_playwright
from reviews import relate_calls

import hclimits as hcl
from hclimits.documents.document import Column, CrossTable, Document, Heading, Row
from hclimits.documents.html_renderer import as_html

MARKUP = "<IMG SRC=X ONERROR=ALERT(1)>"


@pytest.fixture(scope="module")
def address(laboratory, tmp_path_factory):
    folder = tmp_path_factory.mktemp("page")
    (folder / "terms.csv").write_text(
        f"Organ,Finding,New finding\nLIVER,HYPERTROPHY,{MARKUP}\nHEART,INFILTRATE,Schwannoma\n"
    )
    sources = [laboratory / f"SIM-{number}" for number in (10, 11, 12, 13)]
    review = hcl.review(sources, current_where="Study=SIM-13", mapping=folder / "terms.csv")
    review.save(folder / "review.html")
    return (folder / "review.html").as_uri()


@pytest.fixture(scope="module")
def browser(browser_program):
    flags = ["--disable-background-networking", "--disable-component-update"]
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=browser_program, args=flags)


@pytest.fixture
def page(browser, address):
    page, faults = browser.new_page(), []
    page.on("pageerror", lambda error: faults.append(error))
    page.on(
        "request", lambda asked: asked.url.startswith(("file:", "data:")) or faults.append(asked)
    )
    page.goto(address)
    yield page
    assert (faults, page.locator("img[src='X']").count()) == ([], 0)


def shown(page, column=2):
    return page.locator(f"#listing tbody tr:visible > :nth-child({column})").all_inner_texts()


def test_the_listing_is_searched_filtered_and_sorted(page):
    page.fill("#search", "onerror liver")
    assert shown(page) == [MARKUP] * 2
    page.fill("#search", "")
    page.select_option("#filter", "flagged")
    assert set(shown(page)) == {MARKUP, "NECROSIS, PAPILLA", "HYPERTROPHY, FOLLICULAR CELL"}
    page.select_option("#filter", "")
    page.click("#listing th button:text-is('Organ')")
    assert shown(page, 1) == sorted(shown(page, 1))
    assert page.inner_text("#shown") == f"Showing {len(shown(page))} of {len(shown(page))}"


def test_a_finding_opens_its_grades_history_and_animals(page):
    page.click("#listing a:has-text('ONERROR')")
    text = page.inner_text("dialog")
    assert all(part in text for part in (f"LIVER: {MARKUP}", "Mild", "History in", "SIM-13-401"))
    page.click("dialog button")
    assert not page.is_visible("dialog")


def test_the_overview_works_by_keyboard_alone(page):
    page.focus("a[href='#search']")
    for cell in page.locator("#overview a").all():
        page.keyboard.press("Tab")
        assert cell.evaluate("link => link === document.activeElement")
    page.locator("#overview a").first.focus()
    assert page.evaluate("document.activeElement.closest('table').id") == "overview"
    name_row = "document.activeElement.closest('tr').cells[0].innerText"
    first = page.evaluate(name_row)
    page.keyboard.press("ArrowDown")
    assert (organ := page.evaluate(name_row)) > first
    count = int(page.evaluate("document.activeElement.innerText"))
    page.keyboard.press("Enter")
    headings = page.locator("dialog h3").all_inner_texts()[::2]
    assert [heading.partition(":")[0] for heading in headings] == [organ] * count
    page.keyboard.press("Escape")
    assert page.evaluate("document.activeElement.closest('table').id") == "overview"


def test_the_listing_is_narrowed_to_one_sex(page):
    page.select_option("#filter-sex", label="Females")
    page.select_option("#filter", "flagged")
    assert set(shown(page, 3)) == {"F"}
    assert set(shown(page)) == {MARKUP, "NECROSIS, PAPILLA"}


@pytest.mark.parametrize("word", ["tumour", "Tumors", "neoplasm"])
def test_a_search_for_tumours_finds_them(page, word):
    page.fill("#search", word)
    assert set(shown(page)) == {"SCHWANNOMA"}


@pytest.mark.parametrize("table", ["#answer", "#listing"])
def test_a_count_opens_its_animals_in_one_step(page, table):
    counts = page.locator(f"{table} tr:has-text('ONERROR') a[href^='#animals']").all()
    animals = []
    for count in counts:
        count.click()
        assert page.inner_text("dialog h3") == f"Animals with LIVER: {MARKUP}"
        names = page.locator("dialog tbody th:visible").all_inner_texts()
        assert len(names) == int(count.inner_text().partition("/")[0])
        animals += names
        page.keyboard.press("Escape")
    assert len(set(animals)) == len(animals)
    assert "SIM-13-401" in animals


def test_printing_an_open_window_prints_it_whole_and_alone(page):
    page.set_viewport_size({"width": 700, "height": 400})
    page.click("#listing a:has-text('ONERROR')")
    hidden = "dialog => dialog.scrollHeight - dialog.clientHeight"
    assert page.locator("dialog").evaluate(hidden) > 400
    page.emulate_media(media="print")
    assert page.locator("dialog").evaluate(hidden) <= 1
    assert not page.is_visible("h1")
    page.add_style_tag(content="@page { size: 21cm 12cm }")
    assert page.pdf().count(b"/Type /Page\n") > 1


def test_without_scripts_all_details_are_on_the_page(browser, address):
    page = browser.new_page(java_script_enabled=False)
    page.goto(address)
    assert not page.is_visible("#search")
    page.click("#listing tr:has-text('ONERROR') a[href^='#animals']")
    assert "SIM-13-401" in page.inner_text(":target")


def test_a_count_of_foetuses_names_their_litters(browser):
    rows = [
        (
            "D",
            dose,
            f"L{dose}-{dam}",
            f"{dose}-{dam}-{pup}",
            "Skull",
            "Cleft" if pup < dose and dam < 2 else "Normal",
        )
        for dose in (0, 1, 2)
        for dam in range(4)
        for pup in range(4)
    ]
    table = pd.DataFrame(rows, columns=["Study", "Dose", "Litter", "Animal", "Organ", "Finding"])
    page = browser.new_page()
    page.set_content(hcl.review(table, litter="Litter", rng=1).html)
    page.locator("#listing a[href^='#animals']").last.click()
    assert re.findall(r"L\d-\d", page.inner_text("dialog")) == ["L2-0", "L2-0", "L2-1", "L2-1"]


def test_a_window_has_a_way_back(page):
    page.click("#listing a:has-text('ONERROR')")
    first = page.inner_text("dialog div")
    assert not page.is_visible("#back")
    page.click("dialog a[href^='#animals']")
    assert page.inner_text("dialog div") != first
    page.click("#back")
    assert page.inner_text("dialog div") == first


def test_filters_hold_after_back_and_can_be_cleared(page):
    everything = shown(page)
    page.select_option("#filter", "flagged")
    page.fill("#search", "liver")
    chosen, count = shown(page), page.inner_text("#shown")
    page.goto("about:blank")
    page.go_back()
    page.wait_for_selector(f"#shown:text-is('{count}')")
    assert (page.input_value("#filter"), shown(page)) == ("flagged", chosen)
    page.click("#controls [type=reset]")
    page.wait_for_selector(f"#shown:has-text('Showing {len(everything)} of')")


def test_a_search_takes_sexes_plurals_and_headings(page):
    for query, column, expected in [
        ("female", 3, "F"),
        ("males", 3, "M"),
        ("kidneys", 1, "KIDNEY"),
        ("KIDNEY: NECROSIS, PAPILLA", 2, "NECROSIS, PAPILLA"),
    ]:
        page.fill("#search", query)
        assert {text.removesuffix(", recovery") for text in shown(page, column)} == {expected}
    page.fill("#find [type=search]", "Methods and record")
    assert page.is_visible("#found a[href='#methods']")
    page.fill("#find [type=search]", "kidneys papilla")
    assert set(page.locator("#answer tbody th:visible").all_inner_texts()) - {""} == {"KIDNEY"}


@pytest.mark.parametrize("name", ["answer", "overview", "listing"])
def test_a_copied_table_keeps_its_columns(page, name):
    text = page.locator(f"#{name}").evaluate("""table => {
        getSelection().selectAllChildren(table);
        const clipboardData = new DataTransfer();
        table.dispatchEvent(new ClipboardEvent("copy", { clipboardData, bubbles: true }));
        return clipboardData.getData("text/plain");
    }""")
    columns = page.locator(f"#{name} tbody tr:first-child > *").count()
    rows = page.locator(f"#{name} tr").count()
    assert [line.count("\t") + 1 for line in text.split("\n")] == [columns] * rows


def wide_page():
    """Wider than any paper, once in a chapter that may turn. No two cells are alike."""
    columns = [Column((name,), "left") for name in ("Organ", "Finding")]
    columns += [Column((sex, str(dose))) for sex in ("Males", "Females") for dose in range(12)]
    tables = [
        CrossTable(
            columns,
            [
                Row(["KIDNEY", "Cyst", *(f"{mark}{row}.{n:02}" for n in range(24))])
                for row in range(40)
            ],
            mark,
            2,
        )
        for mark in "ab"
    ]
    return as_html(
        Document("Wide", [tables[0], Heading("Turned", chapter="turned", may_turn=True), tables[1]])
    )


@pytest.fixture(scope="module", params=["review", "final", "annex", "report", "wide"])
def any_page(request, browser, address, laboratory):
    page = browser.new_page()
    if request.param == "review":
        page.goto(address)
    elif request.param == "final":
        page.set_content(relate_calls(hcl.review(laboratory / "SIM-13")).render("html", final=True))
    elif request.param == "annex":
        sources = [laboratory / f"SIM-{number}" for number in (10, 11, 12, 13)]
        page.set_content(hcl.review_history(sources, where=["Organ=LIVER"], rng=1).html)
    elif request.param == "report":
        counts = hcl.Counts([[9, 1], [14, 6], [5, 5]], ["None", "Mild"], current=[8, 2])
        page.set_content(hcl.report(counts, rng=1).html)
    else:
        page.set_content(wide_page())
    page.add_style_tag(content="* { font-family: 'DejaVu Sans' !important }")
    yield page
    page.close()


TOO_WIDE = """selector => [...document.querySelectorAll(selector)]
    .filter(table => table.checkVisibility())
    .filter(table => table.scrollWidth > table.parentElement.clientWidth + 1)
    .map(table => table.innerText.slice(0, 80))"""


@pytest.mark.parametrize("width", [390, 1280])
def test_every_table_fits_the_screen(any_page, width):
    any_page.emulate_media(media="screen")
    any_page.set_viewport_size({"width": width, "height": 800})
    # On a desk, a table that no paper holds may scroll, and so may the map of organs anywhere.
    tables = "table:not(#overview)" if width == 390 else "table:not(#overview, #a, #b)"
    assert any_page.evaluate(TOO_WIDE, tables) == []
    assert any_page.evaluate("document.documentElement.scrollWidth") <= width


def test_every_cell_is_printed_on_a4_at_8_points(any_page, tmp_path):
    any_page.emulate_media(media="screen")
    cells = any_page.locator(
        "tbody tr:not(#explorer *, #details *, .on-paper *) > *"
    ).all_text_contents()
    any_page.emulate_media(media="print")
    for millimetres, tables in ((210, "table:not(.turned *)"), (297, ".turned table")):
        any_page.set_viewport_size({"width": int((millimetres - 34) / 25.4 * 96), "height": 800})
        assert any_page.evaluate(TOO_WIDE, tables) == []
    # Pictures set their own sizes.
    any_page.evaluate("document.querySelectorAll('img').forEach(image => image.remove())")
    any_page.pdf(path=tmp_path / "page.pdf", prefer_css_page_size=True)

    def read(*command):
        return subprocess.check_output(command, cwd=tmp_path, encoding="utf-8")

    printed = re.sub(r"\s", "", read("pdftotext", "-raw", "page.pdf", "-"))
    wanted = Counter(re.sub(r"\s", "", cell) for cell in cells)
    assert [text for text, times in wanted.items() if printed.count(text) < times] == []
    fonts = read("pdftohtml", "-xml", "-stdout", "-i", "-zoom", "3", "page.pdf")
    assert min(map(int, re.findall(r'<fontspec id="\d+" size="(\d+)', fonts))) >= 3 * 8


def test_headings_and_row_names_stay_in_sight(browser):
    page = browser.new_page(viewport={"width": 900, "height": 500})
    page.set_content(wide_page())
    page.wait_for_selector("#a .stub")
    page.locator("#a td").last.scroll_into_view_if_needed()
    frame = page.locator(".scrolls").first.bounding_box()
    assert frame["height"] < 500
    for cell in ("thead th >> nth=-1", "tbody th >> nth=-1", "td:text-is('Cyst') >> nth=-1"):
        box = page.locator(f"#a {cell}").bounding_box()
        assert box["x"] >= frame["x"]
        assert box["y"] >= frame["y"]
