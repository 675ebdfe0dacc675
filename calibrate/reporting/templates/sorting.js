const table = document.querySelector("table.sortable");
for (const button of table.querySelectorAll("th button")) {
  button.addEventListener("click", () => {
    const head = button.parentElement;
    const isNumber = head.classList.contains("number");
    const wasAscending = head.getAttribute("aria-sort") === "ascending";
    for (const other of head.parentElement.cells) other.removeAttribute("aria-sort");
    head.setAttribute("aria-sort", wasAscending ? "descending" : "ascending");
    const key = (row) => row.cells[head.cellIndex].dataset.key;
    const order = (a, b) => (isNumber ? a - b : a.localeCompare(b, document.documentElement.lang));
    // Empty cells stay last in either direction.
    const rows = [...table.tBodies[0].rows].sort(
      (a, b) => !key(a) - !key(b) || (wasAscending ? -1 : 1) * order(key(a), key(b)),
    );
    for (const row of rows) table.tBodies[0].append(row);
  });
}
