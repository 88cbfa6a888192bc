// Graphs and axes, as SVG.

const WIDTH = 460, LEFT = 70, RIGHT = 445, TOP = 8;

function add(parent, name, attributes = {}, text = "") {
  const drawn = name === "svg" || parent instanceof SVGElement;
  const child = drawn ? document.createElementNS("http://www.w3.org/2000/svg", name) : document.createElement(name);
  for (const [key, value] of Object.entries(attributes)) child.setAttribute(key, value);
  child.textContent = text;
  return parent.appendChild(child);
}

function bytes(base64) {
  return Uint8Array.from(atob(base64), (character) => character.charCodeAt(0));
}

function numbers({ low, high, codes }) {
  return Array.from(new Uint16Array(bytes(codes).buffer), (code) =>
    code === 65535 ? NaN : low + (code / 65534) * (high - low));
}

// With enough digits to tell apart two numbers that differ by `step`.
function spell(value, step = Math.abs(value) / 1000) {
  if (value === 0) return "0";
  const size = Math.abs(value);
  const digits = Math.floor(Math.log10(size)) - Math.floor(Math.log10(step)) + 1;
  const rounded = Number(value.toPrecision(Math.min(16, Math.max(1, digits))));
  return size < 1e-3 || size >= 1e6 ? rounded.toExponential() : String(rounded);
}

// Round numbers between two ends, each with its share of the way and its text.
function ticks(low, high, most) {
  const power = 10 ** Math.floor(Math.log10((high - low) / most));
  const step = power * [1, 2, 5, 10].find((factor) => (high - low) / (factor * power) <= most);
  const found = [];
  for (let count = Math.ceil(low / step - 1e-9); count <= high / step + 1e-9 && found.length <= most; count++) {
    found.push([(count * step - low) / (high - low), spell(count * step, step * 1.001)]);
  }
  return found;
}

// The same for values that come with their texts, such as dates.
function placed(given, low, high) {
  return given.map(([value, text]) => [(value - low) / (high - low), text.split("\n").reverse().join(" ")]);
}

// `xTicks` and `yTicks` replace the round numbers. `events` are times to mark, each set with its colour.
// `range` fixes the ends of the x axis, and `dots` draws single points.
// Returns a function that marks one x with a vertical line.
function chart(parent, { graphs, colours, scale, across, height, xTicks, yTicks, events = [], range, dots }) {
  const bottom = height - 36;
  const first = range?.[0] ?? Math.min(...graphs.map((graph) => graph.x.low));
  const span = (range?.[1] ?? Math.max(...graphs.map((graph) => graph.x.high))) - first || 1;
  const margin = 0.04 * (scale.high - scale.low), low = scale.low - margin, high = scale.high + margin;
  const levels = yTicks ? placed(yTicks, low, high) : ticks(low, high, 6);
  const left = Math.max(LEFT, 12 + 7.5 * Math.max(...levels.map(([, text]) => text.length)));
  const toX = (share) => left + share * (RIGHT - left), toY = (share) => bottom + share * (TOP - bottom);
  const svg = add(parent, "svg", { viewBox: `0 0 ${WIDTH} ${height}`, role: "img" });

  for (const [share, text] of levels) {
    add(svg, "path", { d: `M${left} ${toY(share)}H${RIGHT}`, stroke: "#e6e9ed" });
    add(svg, "text", { x: left - 6, y: toY(share) + 4, "text-anchor": "end" }, text);
  }
  for (const [share, text] of xTicks ? placed(xTicks, first, first + span) : ticks(first, first + span, 6)) {
    add(svg, "path", { d: `M${toX(share)} ${TOP}V${bottom + 4}`, stroke: "#e6e9ed" });
    add(svg, "text", { x: toX(share), y: bottom + 17, "text-anchor": "middle" }, text);
  }
  add(svg, "text", { x: toX(0.5), y: height - 3, "text-anchor": "middle" }, across);
  events.forEach(({ times, colour }, row) => {
    const marks = times.map((time) => `M${toX((time - first) / span).toFixed(1)} ${TOP + 5 * row}l-3.5 -6h7z`);
    add(svg, "path", { class: "event", d: marks.join(""), fill: colour });
  });
  graphs.forEach((graph, index) => {
    const y = numbers(graph.y);
    const steps = numbers(graph.x).map((x, i) => Number.isNaN(y[i]) ? "" :
      `${i && !Number.isNaN(y[i - 1]) ? "L" : "M"}${toX((x - first) / span).toFixed(1)} ` +
      toY((y[i] - low) / (high - low)).toFixed(1));
    const pen = { fill: "none", stroke: colours[index], "stroke-width": 1.5, "stroke-linejoin": "round" };
    add(svg, "path", { class: "graph", d: steps.join(""), ...pen });
    const marks = steps.filter(Boolean).map((step) => `${step}h0`).join("");
    if (dots) add(svg, "path", { d: marks, ...pen, "stroke-width": 8, "stroke-linecap": "round" });
  });
  const cursor = add(svg, "path", { stroke: "#1c2128", "stroke-dasharray": "3 3" });
  return (x) => cursor.setAttribute("d", `M${toX(Math.min(1, (x - first) / span))} ${TOP}V${bottom}`);
}

