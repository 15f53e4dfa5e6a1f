// Curves.

// Each axis has a `name`, and is `logarithmic` or not. `mark` is a place along the first.
function plot(id, points, across, up, mark = null) {
  const svg = byId(id);
  svg.replaceChildren();
  svg.setAttribute("viewBox", "0 0 266 140");
  const draw = (tag, attributes, text = "") => {
    const element = svg.appendChild(document.createElementNS(svg.namespaceURI, tag));
    Object.entries(attributes).forEach(([name, value]) => element.setAttribute(name, value));
    element.textContent = text;
  };
  const axis = ({ logarithmic }, index, from, to) => {
    const [forth, back] = logarithmic ? [(value) => Math.log(Math.max(value, 1e-30)), Math.exp] : [Number, Number];
    const values = points.map((point) => forth(point[index]));
    const [low, high] = [Math.min, Math.max].map((end) => values.reduce((a, b) => end(a, b)));
    return {
      place: (value) => from + ((to - from) * (forth(value) - low)) / (high - low || 1),
      ticks: [0, 0.5, 1].map((share) => back(low + share * (high - low))),
    };
  };
  if (points.length < 2) return;
  const [x, y] = [axis(across, 0, 50, 250), axis(up, 1, 106, 20)];
  for (const tick of y.ticks) {
    draw("line", { x1: 50, x2: 250, y1: y.place(tick), y2: y.place(tick), stroke: "#ddd" });
    draw("text", { x: 46, y: y.place(tick) + 4, "text-anchor": "end" }, digits(tick));
  }
  x.ticks.forEach((tick) => draw("text", { x: x.place(tick), y: 121, "text-anchor": "middle" }, digits(tick)));
  draw("text", { x: 150, y: 135, "text-anchor": "middle" }, across.name);
  draw("text", { x: 50, y: 12 }, up.name);
  if (mark !== null) draw("line", { x1: x.place(mark), x2: x.place(mark), y1: 20, y2: 106, stroke: "#c83c28" });
  const places = points.map(([along, height]) => [x.place(along), y.place(height)]);
  draw("polyline", { points: places.join(" "), fill: "none", stroke: "#1b5fa8", "stroke-width": 1.5 });
}
