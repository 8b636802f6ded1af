// The page of data. Names are set as text, or escaped where Plotly would read markup in them.
const content = JSON.parse(document.getElementById("data").textContent);
const { views } = content;
const element = (id) => document.getElementById(id);
const escaped = (text) => text.replace(/[&<>]/g, (mark) => ({ "&": "&amp;", "<": "&lt;", ">": "&gt;" })[mark]);
const short = (value) => String(+value.toPrecision(4));
const MARGIN = { l: 62, r: 10, t: 28, b: 40 };
const CONFIG = { displayModeBar: false, doubleClick: false, responsive: true, showTips: false };
const [undone, redone] = [[], []];
let [view, plots, cursor, unsaved] = [views[0], [], { station: 0, band: 0 }, false];

for (const one of views) {
  one.gone = new Uint8Array(one.station.length);
  for (const n of one.dropped) one.gone[n] = 1;
  [one.ofStation, one.ofBand] = [one.stations.map(() => []), one.frequencies.map(() => [])];
  one.station.forEach((place, n) => (one.ofStation[place].push(n), one.ofBand[one.band[n]].push(n)));
}

// ---- Edits

function toggle(readings) {
  if (!readings.length) return;
  undone.push(views.map((one) => one.gone.slice()));
  redone.length = 0;
  const drop = readings.some((n) => !view.gone[n]);
  for (const n of readings) view.gone[n] = drop;
  unsaved = true;
}

function travel(from, to) {
  if (!from.length) return;
  to.push(views.map((one) => one.gone));
  from.pop().forEach((marks, n) => (views[n].gone = marks));
  unsaved = true;
}

// The readings that a box of stations and bands takes, as far as `reach` says.
function within(stations, bands, reach = element("reach").value) {
  const inside = (value, [low, high]) => value >= low && value <= high;
  if (reach === "nothing") return [];
  return view.station.flatMap((place, n) =>
    (reach === "frequency" || inside(place, stations)) && (reach === "dipole" || inside(view.band[n], bands)) ? [n] : [],
  );
}

const atCursor = (reach) => within([cursor.station, cursor.station], [cursor.band, cursor.band], reach);

function tileAt(station, band) {
  const clipped = (value, count) => Math.max(0, Math.min(count - 1, Math.floor(value)));
  return { station: clipped(station, view.stations.length), band: clipped(band, view.frequencies.length) };
}

const move = (station, band) => (cursor = tileAt(station, band));

// ---- Pictures

function grid(valueOf) {
  const rows = view.frequencies.map(() => Array(view.stations.length).fill(null));
  view.station.forEach((place, n) => (rows[view.band[n]][place] = valueOf(n)));
  return rows;
}

function ticks(names, most) {
  const tickvals = names.map((_, n) => n).filter((n) => n % Math.ceil(names.length / most) === 0);
  return { tickvals, ticktext: tickvals.map((n) => escaped(names[n].slice(0, 14))), range: [-0.5, names.length - 0.5], zeroline: false, showgrid: false };
}

function drawSection({ panel, section }) {
  const shown = panel.predicted ? element("shown").value : "value";
  const sorted = panel.value.filter((value) => value !== null).sort((a, b) => a - b);
  let [zmin, zmax] = [0.02, 0.98].map((share) => sorted[Math.floor(share * sorted.length)]);
  let valueOf = (n) => panel[shown][n];
  if (shown === "miss") {
    valueOf = (n) => (panel.predicted[n] === null || panel.value[n] === null ? null : panel.value[n] - panel.predicted[n]);
    [zmin, zmax] = panel.log ? [-0.3, 0.3] : [-20, 20];
  }
  const tickvals = [0, 0.25, 0.5, 0.75, 1].map((share) => zmin + share * (zmax - zmin));
  const colorbar = { thickness: 10, tickvals, ticktext: tickvals.map((value) => String(+(panel.log ? 10 ** value : value).toPrecision(2)).replace(/^0\.000+\d+/, (text) => (+text).toExponential())) };
  const title = { value: "", predicted: ", predicted", miss: panel.log ? ", observed over predicted" : ", observed less predicted" }[shown];
  const traces = [{ type: "heatmap", z: grid(valueOf), zmin, zmax, colorbar, colorscale: shown === "miss" ? "RdBu" : "Viridis" }];
  const layout = {
    title: { text: panel.title + title, font: { size: 14 } }, margin: { ...MARGIN, r: 95 },
    xaxis: { ...ticks(view.stations, 14), title: { text: "Station" } },
    yaxis: { ...ticks(view.frequencies.map(short), 8), title: { text: "Frequency (Hz)" } },
  };
  return Plotly.react(section, traces, layout, { ...CONFIG, staticPlot: true });
}

// Marks lie on a canvas of their own, so that an edit does not redraw the pseudosections.
function drawMarks({ section, canvas, from, to }) {
  const area = section.querySelector(".hm image").getBoundingClientRect();
  const outer = section.getBoundingClientRect();
  Object.assign(canvas.style, { position: "absolute", cursor: "crosshair", touchAction: "none", left: `${area.x - outer.x}px`, top: `${area.y - outer.y}px` });
  [canvas.width, canvas.height] = [area.width, area.height];
  const [pen, wide, high] = [canvas.getContext("2d"), area.width / view.stations.length, area.height / view.frequencies.length];
  const tile = (station, band) => [station * wide, area.height - (band + 1) * high, wide, high];
  view.station.forEach((place, n) => {
    if (!view.gone[n] && !view.cause[n]) return;
    pen.fillStyle = view.gone[n] ? "#000d" : "#aaad";
    pen.fillRect(...tile(place, view.band[n]));
  });
  [pen.strokeStyle, pen.lineWidth] = ["#f0f", 2];
  const [a, b] = from ? [from, to] : [cursor, cursor];
  const [left, top] = tile(Math.min(a.station, b.station), Math.max(a.band, b.band));
  pen.strokeRect(left, top, wide * (1 + Math.abs(a.station - b.station)), high * (1 + Math.abs(a.band - b.band)));
}

function drawCurve({ panel, curve }) {
  const own = view.ofStation[cursor.station];
  const [x, plain] = [own.map((n) => view.frequency[n]), (value) => (value === null ? null : panel.log ? 10 ** value : value)];
  const reach = (sign) => own.map((n) => Math.abs(plain(panel.value[n] + sign * Math.min(panel.error[n] ?? 0, panel.log ? 0.5 : 30)) - plain(panel.value[n])));
  const marker = {
    size: own.map((n) => (view.band[n] === cursor.band ? 12 : 7)), opacity: 1,
    color: own.map((n) => (view.gone[n] ? "black" : view.cause[n] ? "#aaa" : "#1f77b4")),
    symbol: own.map((n) => (view.gone[n] ? "x" : "circle")),
  };
  const error_y = { array: reach(1), arrayminus: reach(-1), symmetric: false, color: "#1f77b466", width: 0 };
  const traces = [{ x, y: own.map((n) => plain(panel.value[n])), mode: "markers", marker, error_y, hoverinfo: "none" }];
  if (panel.predicted) traces.push({ x, y: own.map((n) => plain(panel.predicted[n])), mode: "lines", line: { color: "#d62728" }, hoverinfo: "skip" });
  const layout = {
    title: { text: `Station ${escaped(view.stations[cursor.station].slice(0, 30))}`, font: { size: 14 } }, margin: MARGIN, dragmode: "select", selectdirection: "d", showlegend: false,
    xaxis: { type: "log", dtick: 1, title: { text: "Frequency (Hz)" } }, yaxis: { type: panel.log ? "log" : "linear", exponentformat: "e" },
  };
  curve.stale = false;
  return Plotly.react(curve, traces, layout, CONFIG);
}

function refresh() {
  plots.forEach(drawMarks);
  const count = views.reduce((sum, one) => sum + one.gone.reduce((a, b) => a + b, 0), 0);
  const [n] = atCursor("value");
  const state = n === undefined ? "no value" : view.gone[n] ? "dropped" : view.cause[n] || "kept";
  element("count").textContent = `${count} dropped.`;
  element("cursor").textContent = `Station ${view.stations[cursor.station]} at ${short(view.frequencies[cursor.band])} Hz: ${state}.`;
  element("station").selectedIndex = cursor.station;
  [element("undo").disabled, element("redo").disabled] = [!undone.length, !redone.length];
  // The marks show first, and the curves follow one by one.
  for (const plot of plots) {
    plot.curve.stale = true;
    requestAnimationFrame(() => setTimeout(() => plot.curve.stale && drawCurve(plot)));
  }
}

function listen(plot) {
  const { section, curve, canvas } = plot;
  const under = ({ offsetX, offsetY }) => tileAt((offsetX / canvas.width) * view.stations.length, (1 - offsetY / canvas.height) * view.frequencies.length);
  canvas.addEventListener("pointerdown", (event) => {
    if (event.button) return;
    canvas.setPointerCapture(event.pointerId);
    plot.from = plot.to = under(event);
  });
  canvas.addEventListener("pointermove", (event) => plot.from && ((plot.to = under(event)), drawMarks(plot)));
  canvas.addEventListener("pointerup", (event) => {
    if (!plot.from) return;
    cursor = under(event);
    const span = (name) => [plot.from[name], cursor[name]].sort((a, b) => a - b);
    toggle(within(span("station"), span("band")));
    plot.from = null;
    refresh();
  });
  section.on("plotly_afterplot", () => drawMarks(plot));
  const bandsOf = (points) => points.filter((one) => one.curveNumber === 0).map((one) => view.band[view.ofStation[cursor.station][one.pointIndex]]);
  curve.on("plotly_click", ({ points }) => (move(cursor.station, bandsOf(points)[0]), toggle(atCursor()), refresh()));
  curve.on("plotly_selected", (event) => {
    if (!event?.range) return;
    toggle([...new Set(bandsOf(event.points).flatMap((band) => within([cursor.station, cursor.station], [band, band])))]);
    refresh();
  });
}

async function show(index) {
  view = views[index];
  for (const { section, curve } of plots) [section, curve].forEach(Plotly.purge);
  element("panels").replaceChildren();
  element("station").replaceChildren(...view.stations.map((name) => new Option(name)));
  element("shown").hidden = !view.panels.some((panel) => panel.predicted);
  move(cursor.station, cursor.band);
  plots = view.panels.map((panel) => {
    const [section, curve] = ["section", "curve"].map((className) => element("panels").appendChild(Object.assign(document.createElement("div"), { className })));
    section.style.position = "relative";
    return { panel, section, curve, canvas: document.createElement("canvas") };
  });
  await Promise.all(plots.flatMap((plot) => [drawSection(plot), drawCurve(plot)]));
  for (const plot of plots) plot.section.append(plot.canvas), listen(plot);
  refresh();
}

// ---- Controls

const ACTIONS = {
  value: () => toggle(atCursor("value")),
  dipole: () => toggle(atCursor("dipole")),
  frequency: () => toggle(atCursor("frequency")),
  undo: () => travel(undone, redone),
  redo: () => travel(redone, undone),
};
const KEYS = {
  " ": ACTIONS.value, delete: ACTIONS.value, d: ACTIONS.dipole, f: ACTIONS.frequency, z: ACTIONS.undo, y: ACTIONS.redo,
  arrowleft: () => move(cursor.station - 1, cursor.band), arrowright: () => move(cursor.station + 1, cursor.band),
  arrowdown: () => move(cursor.station, cursor.band - 1), arrowup: () => move(cursor.station, cursor.band + 1),
};

document.addEventListener("keydown", (event) => {
  const key = event.key.toLowerCase();
  const shortcut = (event.ctrlKey || event.metaKey || event.altKey) && !"zy".includes(key);
  const pressing = key === " " && event.target.matches("button, input");
  if (!Object.hasOwn(KEYS, key) || shortcut || pressing || event.target.matches("select")) return;
  event.preventDefault();
  KEYS[key]();
  refresh();
});
for (const name of ["dipole", "frequency", "undo", "redo"]) element(name).addEventListener("click", () => (ACTIONS[name](), refresh()));
element("panels").addEventListener("pointerdown", () => document.activeElement.blur(), true);
element("view").addEventListener("change", (event) => show(event.target.selectedIndex));
element("station").addEventListener("change", (event) => (move(event.target.selectedIndex, cursor.band), refresh()));
element("shown").addEventListener("change", () => plots.forEach(drawSection));
element("save").addEventListener("click", () => {
  const href = URL.createObjectURL(new Blob([DropTable.write(views)], { type: "text/csv" }));
  Object.assign(document.createElement("a"), { href, download: "drop.csv" }).click();
  unsaved = false;
});
element("load").addEventListener("change", async ({ target }) => {
  const [file] = target.files;
  try {
    const { marks, idle } = DropTable.read(await file.text(), views, content);
    undone.push(views.map((one) => one.gone));
    redone.length = 0;
    marks.forEach((own, n) => (views[n].gone = own));
    element("message").textContent = idle ? `${idle} row(s) of ${file.name} match none of the data.` : "";
  } catch (error) {
    element("message").textContent = `${file.name} was not loaded: ${error.message}.`;
  }
  target.value = "";
  refresh();
});
window.addEventListener("beforeunload", (event) => unsaved && event.preventDefault());

for (const { line, source, component } of views) element("view").add(new Option([line, source, component].filter(Boolean).join(", ")));
show(0);
