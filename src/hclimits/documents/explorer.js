// Searching, sorting and opening details. It only moves and hides what the page already holds,
// so no name is ever read as markup, and the page can be read without it.
"use strict";
const byId = (name) => document.getElementById(name);

function openDetailsOnClick() {
  const dialog = document.querySelector("dialog");
  byId("details").hidden = true;
  document.addEventListener("click", (event) => {
    const link = event.target.closest("a[data-opens]");
    if (link) {
      event.preventDefault();
      const sections = link.dataset.opens.split(" ").map((name) => byId(name).cloneNode(true));
      sections.forEach((section) => section.removeAttribute("id"));
      dialog.lastElementChild.replaceChildren(...sections);
      if (!dialog.open) dialog.showModal();
      dialog.querySelector("button").focus();
      dialog.scrollTop = 0;
    } else if (event.target === dialog) {
      // A click on the backdrop has the dialog as its target, as has one on its padding.
      const box = dialog.getBoundingClientRect();
      const { clientX: x, clientY: y } = event;
      if (x < box.left || x > box.right || y < box.top || y > box.bottom) dialog.close();
    }
  });
}

function filterRows(table) {
  const rows = [...table.tBodies[0].rows];
  const texts = rows.map((row) =>
    [...[...row.cells].map((cell) => cell.textContent), row.dataset.words ?? ""].join(" ").toLowerCase(),
  );
  const update = () => {
    const words = byId("search").value.toLowerCase().split(/\s+/);
    const tags = [...byId("controls").querySelectorAll("select")].map((each) => each.value);
    rows.forEach((row, place) => {
      const isTagged = tags.every((tag) => !tag || (row.dataset.tags ?? "").split(" ").includes(tag));
      row.hidden = !(isTagged && words.every((word) => texts[place].includes(word)));
    });
    byId("shown").value = `Showing ${rows.filter((row) => !row.hidden).length} of ${rows.length}`;
  };
  byId("controls").hidden = false;
  byId("controls").addEventListener("input", update);
  update();
}

function sortRows(table) {
  const body = table.tBodies[0];
  const headings = [...table.tHead.lastElementChild.cells];
  const collator = new Intl.Collator(undefined, { numeric: true, sensitivity: "base" });
  headings.forEach((heading, column) => {
    const button = document.createElement("button");
    button.append(...heading.childNodes);
    heading.append(button);
    button.addEventListener("click", () => {
      const rows = [...body.rows];
      const isNumeric = rows.some((row) => "order" in row.cells[column].dataset);
      // Numbers come largest first, and cells without one always last.
      const before = heading.getAttribute("aria-sort");
      const falls = before ? before === "ascending" : isNumeric;
      const sign = falls ? -1 : 1;
      const number = (row) => Number(row.cells[column].dataset.order ?? sign * Number.MAX_VALUE);
      const text = (row) => row.cells[column].textContent;
      rows.sort((a, b) => sign * (isNumeric ? number(a) - number(b) : collator.compare(text(a), text(b))));
      body.append(...rows);
      headings.forEach((each) => each.removeAttribute("aria-sort"));
      heading.setAttribute("aria-sort", falls ? "descending" : "ascending");
    });
  });
}

// The Tab key reaches every link of a table, and the arrow keys are quicker.
function moveByArrows(table) {
  const steps = { ArrowUp: [-1, 0], ArrowDown: [1, 0], ArrowLeft: [0, -1], ArrowRight: [0, 1] };
  table.addEventListener("keydown", (event) => {
    if (!(event.key in steps && event.target.matches("a"))) return;
    event.preventDefault();
    const [down, right] = steps[event.key];
    let row = event.target.closest("tr").rowIndex + down;
    let column = event.target.parentElement.cellIndex + right;
    for (; table.rows[row] && (down || table.rows[row].cells[column]); row += down, column += right) {
      const link = !table.rows[row].hidden && table.rows[row].cells[column]?.querySelector("a");
      if (link) return link.focus();
    }
  });
}

openDetailsOnClick();
filterRows(byId("listing"));
sortRows(byId("listing"));
document.querySelectorAll("table:has(thead):has(a[data-opens])").forEach(moveByArrows);
