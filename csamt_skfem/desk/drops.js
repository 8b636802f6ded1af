// A drop table to and from the views' marks, by the rules of io/drops.py.
const DropTable = (() => {
  const COLUMNS = ["line", "source", "component", "station", "min_frequency", "max_frequency"];
  const plainHeader = (text) => text.normalize("NFKC").toLowerCase().replace(/[\s_.\-·*"'#]+/g, "");
  const asNumber = (text) => (text.trim() === "" ? NaN : Number(text));
  const plainName = (name) => (Number.isNaN(asNumber(name)) ? name.toLowerCase() : String(Number(name)));

  function cell(value) {
    let text = String(value ?? "");
    // A spreadsheet would run text that starts like a formula.
    if (/^\s*[=+\-@]/.test(text) && Number.isNaN(Number(text))) text = `'${text}`;
    return /[",;\t\n#]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
  }

  // Whole dipoles and whole frequencies take one entry each, and the rest one for each run.
  function entriesOf(view) {
    const whole = (groups) => groups.map((own) => own.length > 0 && own.every((n) => view.gone[n]));
    const [dipoles, bands, entries] = [whole(view.ofStation), whole(view.ofBand), []];
    view.ofBand.forEach((own, band) => {
      const left = own.filter((n) => !dipoles[view.station[n]]).map((n) => view.frequency[n]);
      if (!bands[band] || !left.length) return;
      entries.push({ min_frequency: Math.min(...left), max_frequency: Math.max(...left) });
    });
    view.ofStation.forEach((own, place) => {
      const station = view.stations[place];
      if (dipoles[place]) return entries.push({ station });
      let run = null;
      for (const n of own) {
        if (!view.gone[n]) run = null;
        else if (run) run.max_frequency = view.frequency[n];
        else if (!bands[view.band[n]]) entries.push((run = { station, min_frequency: view.frequency[n], max_frequency: view.frequency[n] }));
      }
    });
    return entries;
  }

  function write(views) {
    const varies = (name, among) => among.some((one) => one[name] !== among[0][name]);
    const rows = views.flatMap((view) => {
      const ofLine = views.filter((one) => one.line === view.line);
      const where = {
        line: varies("line", views) ? view.line : "",
        source: varies("source", ofLine) ? view.source : "",
        component: varies("component", ofLine) ? view.component : "",
      };
      return entriesOf(view).map((entry) => ({ ...where, ...entry }));
    });
    const used = COLUMNS.filter((name, n) => n > 2 || rows.some((row) => row[name]));
    return [used, ...rows.map((row) => used.map((name) => cell(row[name])))].map((row) => row.join(",")).join("\n") + "\n";
  }

  function parsed(text) {
    const lines = text.replace(/^\uFEFF/, "").split(/\r\n?|\n/).filter((line) => line.trim() && !line.startsWith("#"));
    const mark = [",", ";", "\t"].find((one) => lines[0]?.includes(one)) ?? ",";
    const field = new RegExp(`(?:^|${mark})(?: *"((?:[^"]|"")*)" *|([^${mark}]*))`, "g");
    return lines.map((line) => [...(line.startsWith(mark) ? " " + line : line).matchAll(field)].map(([, quoted, bare]) => (quoted?.replaceAll('""', '"') ?? bare).trim()));
  }

  function band(entry, end, other) {
    const number = (name) => asNumber((entry[name] ?? "").replace(",", "."));
    for (const name in entry) if (/frequency|period/.test(name) && entry[name] && Number.isNaN(number(name))) throw new Error(`'${entry[name]}' is not a number`);
    return [number("frequency"), number(`${end}_frequency`), 1 / number("period"), 1 / number(`${other}_period`)].find((value) => !Number.isNaN(value)) ?? NaN;
  }

  function stationsOf(view, { station, min_station: first = "", max_station: last = "" }) {
    const names = view.stations.map(plainName);
    const numbered = [first, last].every((name) => !name || !Number.isNaN(asNumber(name)));
    const places = numbered ? names.map(asNumber) : view.places;
    const ends = [first, last].map((name, n) => (!name ? (n ? Infinity : -Infinity) : numbered ? Number(name) : places[names.indexOf(plainName(name))]));
    const between = (n) => !(first || last) || (places[n] >= Math.min(...ends) && places[n] <= Math.max(...ends));
    return names.flatMap((name, n) => ((!station || name === plainName(station)) && between(n) ? [n] : []));
  }

  // The marks of each view, and how many entries name nothing in any.
  function read(text, views, { headers, remarks, modes }) {
    const [header, ...rows] = parsed(text);
    if (!header) throw new Error("the file is empty");
    const names = header.map((one) => plainHeader(one).replace(/[([/]?hz[)\]]?$|[([/]s[)\]]?$/, ""));
    const unknown = names.findIndex((name) => !Object.hasOwn(headers, name) && !remarks.includes(name));
    if (unknown >= 0) throw new Error(`the column '${header[unknown]}' is unknown`);
    const marks = views.map((view) => new Uint8Array(view.gone.length));
    let idle = 0;
    for (const row of rows) {
      const texts = row.map((one) => (one === "*" ? "" : one.replace(/^'(?=\s*[=+\-@])/, "")));
      const entry = Object.fromEntries(names.flatMap((name, n) => (remarks.includes(name) ? [] : [[headers[name], texts[n] ?? ""]])));
      if (!Object.entries(entry).some(([name, value]) => value && name !== "line")) throw new Error("a row names neither a station nor a frequency");
      const [low, high, component] = [band(entry, "min", "max"), band(entry, "max", "min"), entry.component?.toLowerCase()];
      let count = 0;
      views.forEach((view, index) => {
        if (entry.line && view.line && plainName(entry.line) !== plainName(view.line)) return;
        if (entry.source && entry.source !== view.source) return;
        if (component && ![view.component, modes[view.component]].includes(component) && modes[component] !== view.component) return;
        for (const n of stationsOf(view, entry).flatMap((place) => view.ofStation[place])) {
          if (view.frequency[n] < low * (1 - view.slack[n]) || view.frequency[n] > high * (1 + view.slack[n])) continue;
          marks[index][n] = 1;
          count++;
        }
      });
      idle += !count;
    }
    return { marks, idle };
  }

  return { write, read };
})();
