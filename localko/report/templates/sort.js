const collator = new Intl.Collator("en", { numeric: true, sensitivity: "base" });

function compare(a, b, direction) {
  // Empty cells go last in either direction.
  if (!a.textContent || !b.textContent) return !a.textContent - !b.textContent;
  if (a.dataset.key && b.dataset.key) return direction * (a.dataset.key - b.dataset.key);
  return direction * collator.compare(a.textContent, b.textContent);
}

for (const heading of document.querySelectorAll("table.sortable th")) {
  heading.addEventListener("click", () => {
    const direction = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
    for (const other of heading.parentElement.cells) other.removeAttribute("aria-sort");
    heading.setAttribute("aria-sort", direction > 0 ? "ascending" : "descending");
    const body = heading.closest("table").tBodies[0];
    const column = heading.cellIndex;
    const rows = [...body.rows];
    rows.sort((a, b) => compare(a.cells[column], b.cells[column], direction));
    body.replaceChildren(...rows);
  });
}
