const risk = document.getElementById("risk");
if (risk) {
  const { rates, cells } = JSON.parse(risk.querySelector("script").textContent);
  risk.querySelector("input").addEventListener("input", ({ target }) => {
    risk.querySelector("output").textContent = rates[target.value];
    risk.querySelectorAll("tbody tr").forEach((row, i) => {
      [...row.cells].forEach((cell, j) => (cell.textContent = cells[target.value][i][j]));
    });
  });
}
addEventListener("beforeprint", () => {
  document.querySelectorAll("details").forEach((folded) => (folded.open = true));
});
