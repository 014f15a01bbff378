// The listing's filters and sorting, and the windows with details. It follows page.js.
const hasTag = (row, tag) => (row.dataset.tags ?? "").split(" ").includes(tag);

// Copies of the sections that a link opens, narrowed to the rows that it counts.
function copyDetails({ opens, only }) {
  return opens.split(" ").map((name) => {
    const section = byId(name).cloneNode(true);
    section.removeAttribute("id");
    const rows = [...section.querySelectorAll("tr[data-tags]")];
    if (only && rows.length) {
      rows.filter((row) => !hasTag(row, only)).forEach((row) => row.remove());
      const note = document.createElement("p");
      const all = Object.assign(document.createElement("a"), { href: `#${name}` });
      all.textContent = "Show all groups";
      all.dataset.opens = name;
      note.append(`${decodeURIComponent(only)}. `, all);
      section.firstElementChild.after(note);
    }
    return section;
  });
}

function openDetailsOnClick() {
  const dialog = document.querySelector("dialog");
  const content = dialog.lastElementChild;
  let earlier = [];
  const show = ({ sections, top }) => {
    content.replaceChildren(...sections);
    byId("back").hidden = !earlier.length;
    if (!dialog.open) dialog.showModal();
    content.querySelectorAll("table").forEach(pinStubs);
    dialog.querySelector("button").focus();
    dialog.scrollTop = top;
  };
  byId("details").hidden = true;
  byId("back").addEventListener("click", () => show(earlier.pop()));
  document.addEventListener("click", (event) => {
    const link = event.target.closest("a[data-opens]");
    if (link) {
      event.preventDefault();
      earlier = dialog.open ? [...earlier, { sections: [...content.children], top: dialog.scrollTop }] : [];
      show({ sections: copyDetails(link.dataset), top: 0 });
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
  const texts = rows.map((row) => searchable(rowText(row)));
  followForm(byId("controls"), () => {
    const matches = matcher(byId("search").value);
    const tags = [...byId("controls").querySelectorAll("select")].map((menu) => menu.value);
    rows.forEach((row, place) => {
      row.hidden = !(tags.every((tag) => !tag || hasTag(row, tag)) && matches(texts[place]));
    });
    byId("shown").textContent = `Showing ${rows.filter((row) => !row.hidden).length} of ${rows.length}`;
  });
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
