// Draws the curves of the chosen station. Names are only ever set as text.
const stations = JSON.parse(document.getElementById("data").textContent);
const [chooser, legend, curves, profile] = ["station", "legend", "curves", "profile"].map((id) => document.getElementById(id));
const COLOURS = ["#1f77b4", "#d62728", "#2ca02c", "#9467bd", "#ff7f0e", "#8c564b", "#17becf", "#7f7f7f"];
const [WIDTH, HEIGHT, LEFT, RIGHT, TOP, BOTTOM] = [352, 240, 62, 340, 24, 204];
const short = (value, digits) => +value.toPrecision(digits);

function add(parent, tag, attributes, text = "") {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  return parent.appendChild(node);
}

function axis(values, from, to) {
  let [low, high] = [Math.min(...values), Math.max(...values)];
  const margin = 0.07 * (high - low) || Math.abs(high) / 10 || 1;
  [low, high] = [low - margin, high + margin];
  const power = 10 ** Math.floor(Math.log10((high - low) / 3));
  const step = [1, 2, 5, 10].find((n) => (high - low) / (n * power) <= 6) * power;
  const ticks = [];
  for (let n = Math.ceil(low / step); n * step <= high; n++) ticks.push(n * step);
  return { ticks, at: (value) => from + ((to - from) * (value - low)) / (high - low) };
}

function frame(parent, label, below, across, up, named = (tick) => short(tick, 5)) {
  const svg = add(parent, "svg", { viewBox: `0 0 ${WIDTH} ${HEIGHT}` });
  const centred = { "text-anchor": "middle" };
  add(svg, "rect", { x: LEFT, y: TOP, width: RIGHT - LEFT, height: BOTTOM - TOP, fill: "none", stroke: "#888" });
  add(svg, "text", { x: (LEFT + RIGHT) / 2, y: 16, "font-size": 13, ...centred }, label);
  add(svg, "text", { x: (LEFT + RIGHT) / 2, y: HEIGHT - 6, ...centred }, below);
  for (const tick of across.ticks) add(svg, "text", { x: across.at(tick), y: BOTTOM + 14, ...centred }, short(10 ** tick, 2));
  for (const tick of up.ticks) add(svg, "text", { x: LEFT - 5, y: up.at(tick) + 4, "text-anchor": "end" }, named(tick));
  return svg;
}

function ground(rows) {
  const across = axis(rows.flatMap(([, , low, high]) => [low, high]), LEFT, RIGHT);
  const down = axis(rows.map(([depth]) => depth), TOP, BOTTOM);
  profile.replaceChildren();
  const svg = frame(profile, "The ground below", "Resistivity (ohm·m)", across, down, (tick) => `${short(tick, 5)} m`);
  const line = (column) => rows.map((row) => `${across.at(row[column])},${down.at(row[0])}`);
  add(svg, "polygon", { points: [...line(2), ...line(3).reverse()].join(" "), fill: COLOURS[0], opacity: 0.25 });
  add(svg, "polyline", { points: line(1).join(" "), fill: "none", stroke: COLOURS[0], "stroke-width": 2 });
}

function panel(label, sources, colour) {
  const points = sources.flatMap(([, own]) => own);
  const across = axis(points.map(([frequency]) => Math.log10(frequency)), LEFT, RIGHT);
  const up = axis(points.flatMap(([, value, , predicted]) => [value, predicted]), BOTTOM, TOP);
  const svg = frame(curves, label, "Frequency (Hz)", across, up);
  const inside = (value) => Math.min(BOTTOM, Math.max(TOP, up.at(value)));
  for (const [source, own] of sources) {
    const [stroke, x] = [colour(source), (frequency) => across.at(Math.log10(frequency))];
    add(svg, "polyline", { points: own.map(([f, , , model]) => `${x(f)},${up.at(model)}`).join(" "), fill: "none", stroke });
    for (const [f, value, error, , fitted] of own) {
      add(svg, "line", { x1: x(f), x2: x(f), y1: inside(value - error), y2: inside(value + error), stroke, opacity: 0.5 });
      add(svg, "circle", { cx: x(f), cy: up.at(value), r: 2.3, stroke, fill: fitted ? stroke : "white" });
    }
  }
}

function show(index) {
  chooser.selectedIndex = (index + stations.length) % stations.length;
  const { panels } = stations[chooser.selectedIndex];
  const names = [...new Set(panels.flatMap(([, sources]) => sources.map(([name]) => name)))];
  const colour = (name) => COLOURS[names.indexOf(name) % COLOURS.length];
  curves.replaceChildren();
  legend.replaceChildren();
  for (const name of names) {
    const entry = legend.appendChild(document.createElement("span"));
    entry.textContent = `● ${name}`;
    entry.style.color = colour(name);
  }
  for (const [label, sources] of panels) panel(label, sources, colour);
  ground(stations[chooser.selectedIndex].profile);
}

for (const { name } of stations) chooser.add(new Option(name));
chooser.addEventListener("change", () => show(chooser.selectedIndex));
document.getElementById("previous").addEventListener("click", () => show(chooser.selectedIndex - 1));
document.getElementById("next").addEventListener("click", () => show(chooser.selectedIndex + 1));
show(0);
