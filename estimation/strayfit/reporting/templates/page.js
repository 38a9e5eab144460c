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

const chooser = document.getElementById("chooser");
if (chooser) {
  const data = JSON.parse(chooser.querySelector("script").textContent);
  const [rule, productivity] = chooser.querySelectorAll("select");
  const [left, right, top, bottom] = [38, 250, 8, 112];
  const canvas = new DOMParser().parseFromString("<svg></svg>", "text/html").querySelector("svg");
  const add = (parent, name, attributes, text = "") => {
    const element = document.createElementNS(canvas.namespaceURI, name);
    Object.entries(attributes).forEach(([key, value]) => element.setAttribute(key, value));
    element.textContent = text;
    return parent.appendChild(element);
  };
  const panel = (stock, number) => {
    const { median, lower, upper, limit, summary } = data.outlooks[productivity.value][rule.value][number];
    const highest = data.highest[number];
    const x = (year) => left + ((right - left) * year) / Math.max(median.length - 1, 1);
    const y = (value) => bottom - (bottom - top) * Math.min(value / highest, 1);
    const points = (values) => values.map((value, year) => `${x(year)},${y(value)}`);
    const box = document.createElement("div");
    box.appendChild(document.createElement("strong")).textContent = stock;
    box.append(`: ${summary}`);
    const svg = add(box, "svg", { viewBox: "0 0 265 128", role: "img", "aria-label": `${stock}: ${summary}` });
    add(svg, "polygon", { points: [...points(upper), ...points(lower).reverse()], fill: "#0072b2", opacity: 0.2 });
    add(svg, "polyline", { points: points(median), fill: "none", stroke: "#0072b2", "stroke-width": 2 });
    add(svg, "path", { d: `M${left},${y(limit)}H${right}`, stroke: "black", "stroke-dasharray": "2 3" });
    add(svg, "path", { d: `M${left},${top}V${bottom}H${right}`, fill: "none", stroke: "#555" });
    [0, highest].forEach((value) => add(svg, "text", { x: left - 4, y: y(value) + 3, "text-anchor": "end" }, value));
    [left, right].forEach((at, end) => add(svg, "text", { x: at, y: 125, "text-anchor": "middle" }, data.years[end]));
    return box;
  };
  const draw = () => chooser.querySelector(".panels").replaceChildren(...data.stocks.map(panel));
  chooser.addEventListener("change", draw);
  draw();
}
