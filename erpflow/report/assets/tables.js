// Sorts and filters tables. The listeners are on the document, so they serve tables added later.

function sortTable(heading) {
  const table = heading.closest("table");
  const ascending = heading.ariaSort !== "ascending";
  for (const other of heading.parentNode.cells) other.ariaSort = null;
  heading.ariaSort = ascending ? "ascending" : "descending";
  const value = (text) => parseFloat(text.replaceAll(",", "").replaceAll("−", "-").replace("inf", "Infinity"));
  const compare = heading.classList.contains("n")
    ? (a, b) => value(a) - value(b)
    : new Intl.Collator(undefined, {numeric: true}).compare;
  const rows = [...table.tBodies[0].rows].map((row) => [row.cells[heading.cellIndex].textContent, row]);
  // Empty cells go last in either direction.
  rows.sort(([a], [b]) => (a && b ? compare(a, b) * (ascending ? 1 : -1) : !a - !b));
  table.tBodies[0].replaceChildren(...rows.map(([, row]) => row));
}

function filterTable(input) {
  const words = input.value.toLowerCase().split(/\s+/);
  for (const row of input.closest(".ef-table").querySelectorAll("tbody tr")) {
    const text = [...row.cells].map((cell) => cell.textContent.toLowerCase()).join(" ");
    row.hidden = !words.every((word) => text.includes(word));
  }
}

function watchTables() {
  if (erpflow.watchesTables) return;
  erpflow.watchesTables = true;
  document.addEventListener("click", ({target}) => {
    const heading = target.closest?.(".ef-table th");
    if (heading) sortTable(heading);
  });
  document.addEventListener("input", ({target}) => {
    if (target.matches?.(".ef-table input")) filterTable(target);
  });
}
