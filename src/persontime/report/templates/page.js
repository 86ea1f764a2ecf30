"use strict";

// Each click on a heading steps on: ascending, descending, the original order. Empty cells stay last.
function sortable(table) {
  const body = table.tBodies[0];
  const original = [...body.rows];
  const headings = [...table.tHead.rows[0].cells];
  headings.forEach((heading, column) => {
    heading.addEventListener("click", () => {
      const order = { null: "ascending", ascending: "descending" }[heading.getAttribute("aria-sort")];
      headings.forEach((other) => other.removeAttribute("aria-sort"));
      if (!order) return body.append(...original);
      heading.setAttribute("aria-sort", order);
      const sign = order === "ascending" ? 1 : -1;
      const rank = (row) => sign * row.cells[column].dataset.rank || Number.MAX_SAFE_INTEGER;
      body.append(...[...original].sort((a, b) => rank(a) - rank(b)));
    });
  });
}

// A word must begin a word of the row, so that "male" does not find "female", nor "exposed" "unexposed".
function filterable(table, input, output) {
  const rows = [...table.tBodies[0].rows];
  const spaced = (text) => " " + text.toLowerCase().replace(/[\s_]+/g, " ");
  const texts = rows.map((row) => spaced([...row.cells].map((cell) => cell.textContent).join(" ")));
  input.addEventListener("input", () => {
    const words = spaced(input.value).split(" ").filter(Boolean);
    rows.forEach((row, n) => (row.hidden = !words.every((word) => texts[n].includes(" " + word))));
    output.value = words.length ? `${rows.filter((row) => !row.hidden).length} found.` : "";
  });
}

for (const block of document.querySelectorAll(".table:not(.laid-out)")) {
  const table = block.querySelector("table");
  const input = block.querySelector("input");
  sortable(table);
  if (input) filterable(table, input, block.querySelector("output"));
}

let opened = [];
addEventListener("beforeprint", () => {
  opened = [...document.querySelectorAll("details:not([open])")];
  opened.forEach((details) => (details.open = true));
});
addEventListener("afterprint", () => opened.forEach((details) => (details.open = false)));
