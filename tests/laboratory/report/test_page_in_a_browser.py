"""The page, clicked and typed on in Chromium."""

import pytest
from playwright.sync_api import sync_playwright

import hclimits as hcl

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
    page.click(f"{table} tr:has-text('ONERROR') a[href^='#animals']")
    assert page.inner_text("dialog h3") == f"Animals with LIVER: {MARKUP}"
    assert "SIM-13-401" in page.inner_text("dialog table")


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
