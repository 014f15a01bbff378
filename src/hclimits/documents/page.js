// What every long page needs: a search, row names that stay in sight, and tables that can be copied.
// It only moves and hides what the page already holds, so no name is ever read as markup, and the
// page can be read without it.
"use strict";
const byId = (name) => document.getElementById(name);
const rowText = (row) => [...[...row.cells].map((cell) => cell.textContent), row.dataset.words ?? ""].join(" ");

// The sexes get signs, since tables say "F", and "female" holds "male".
function searchable(text) {
  const signs = (/\b(F|[Ff]emales?)\b/.test(text) ? " ♀ female" : "") + (/\b(M|[Mm]ales?)\b/.test(text) ? " ♂ male" : "");
  return text.toLowerCase() + signs;
}

// A test for a text that holds every word of the query, in the singular or the plural.
function matcher(query) {
  const stems = query.toLowerCase().split(/[\s:,;()]+/).map((word) => {
    if (/^(fe)?males?$/.test(word)) return word.startsWith("f") ? "♀" : "♂";
    return word.replace(/(?<=\p{L}{3})(ies|es|s|y)$/u, "");
  });
  return (text) => stems.every((stem) => text.includes(stem));
}

function followForm(form, update) {
  form.hidden = false;
  form.addEventListener("input", update);
  form.addEventListener("submit", (event) => event.preventDefault());
  // After Clear and after Back the browser sets the fields only once the event is over.
  form.addEventListener("reset", () => setTimeout(update));
  for (const name of ["pageshow", "popstate"]) addEventListener(name, () => setTimeout(update));
  update();
}

// Each row with its text and the rows that name it: its organ's, its finding's, or those above its blanks.
function indexRows(table, heading) {
  const sexes = table.tHead?.textContent.match(/Females|Males/g) ?? [];
  const stubs = [...Array(Number(table.dataset.stubs)).keys()];
  const named = [];
  let lead, major;
  return [...table.tBodies[0].rows].map((row) => {
    const isMinor = row.matches(".minor");
    if (row.matches(".lead")) lead = row;
    else if (row.cells[0].matches(".pale")) lead = undefined;
    if (!isMinor) major = row;
    const first = stubs.findIndex((place) => row.cells[place].textContent);
    stubs.forEach((place) => place >= first && (named[place] = row.cells[place]));
    const names = [lead?.cells[0], major?.cells[0], ...named].filter(Boolean);
    const words = [heading, ...names].map((element) => element.textContent);
    const text = searchable([rowText(row), ...words, ...sexes].join(" "));
    return { row, text, parents: names.map((cell) => cell.parentElement) };
  });
}

function indexSections() {
  const sections = [];
  for (const element of document.querySelectorAll("h1, h2, h3, p, li, table")) {
    if (element.closest("#explorer, #details, dialog, .on-paper")) continue;
    if (element.matches("h1, h2, h3")) sections.push({ heading: element, texts: [], rows: [] });
    const section = sections.at(-1);
    if (element.matches("table")) section.rows.push(...indexRows(element, section.heading));
    else section.texts.push(searchable(element.textContent));
  }
  return sections;
}

// Narrows every table on the screen, and links to the sections that hold the words.
function searchPage() {
  const form = byId("find");
  const sections = indexSections();
  sections.forEach(({ heading }, place) => (heading.id ||= `section-${place}`));
  followForm(form, () => {
    const query = form.elements[0].value.trim();
    const matches = matcher(query);
    const links = sections.flatMap(({ heading, texts, rows }) => {
      const found = rows.filter(({ text }) => matches(text));
      const kept = new Set(found.flatMap(({ row, parents }) => [row, ...parents]));
      rows.forEach(({ row }) => row.classList.toggle("unmatched", !kept.has(row)));
      if (!query || !(found.length || texts.some(matches))) return [];
      const link = Object.assign(document.createElement("a"), { href: `#${heading.id}` });
      link.textContent = heading.textContent + (found.length ? ` (${found.length})` : "");
      return [link];
    });
    byId("found").replaceChildren(...(query && !links.length ? ["Nothing found."] : links));
  });
}

// The style sheet pins the first column. Further names stand beside it, if they leave room.
function pinStubs(table) {
  const stubs = Number(table.dataset.stubs);
  const rows = [...table.tBodies[0].rows];
  if (stubs < 2 || !rows.length) return;
  new ResizeObserver(() => {
    const widths = [...rows[0].cells].slice(0, stubs).map((cell) => cell.offsetWidth);
    const room = table.parentElement.clientWidth;
    for (let place = 1, left = widths[0]; place < stubs; left += widths[place++]) {
      const isPinned = left + widths[place] < 0.6 * room;
      for (const row of [table.tHead?.lastElementChild, ...rows].filter(Boolean)) {
        row.cells[place].classList.toggle("stub", isPinned);
        row.cells[place].style.left = isPinned ? `${left}px` : "";
      }
    }
  }).observe(table.parentElement);
}

// A browser gives a heading over several columns one tab only, which shifts those after it.
function copyColumns(event) {
  const selection = getSelection();
  const range = selection.rangeCount ? selection.getRangeAt(0) : null;
  if (!range || range.collapsed) return;
  const around = range.commonAncestorContainer;
  if (!(around instanceof Element) || around.closest("th, td")) return;
  const blocks = [...document.querySelectorAll("h1, h2, h3, p, li, figcaption, tr")].filter(
    (block) => range.intersectsNode(block) && block.checkVisibility(),
  );
  if (!blocks.some((block) => block.cells)) return;
  const [lines, copy] = [[], document.createElement("div")];
  for (const block of blocks) {
    if (block.cells) {
      const cells = [...block.cells].map((cell) => cell.textContent.replace(/\s+/g, " ") + "\t".repeat(cell.colSpan - 1));
      lines.push(cells.join("\t"));
      if (!copy.lastElementChild?.matches("table")) copy.append(document.createElement("table"));
      copy.lastElementChild.append(block.cloneNode(true));
    } else {
      const part = range.cloneRange();
      if (!block.contains(range.startContainer)) part.setStart(block, 0);
      if (!block.contains(range.endContainer)) part.setEnd(block, block.childNodes.length);
      lines.push(part.toString());
      copy.appendChild(block.cloneNode()).append(part.cloneContents());
    }
  }
  event.clipboardData.setData("text/plain", lines.join("\n"));
  event.clipboardData.setData("text/html", copy.innerHTML);
  event.preventDefault();
}

searchPage();
document.querySelectorAll("table:not(#details *)").forEach(pinStubs);
document.addEventListener("copy", copyColumns);
