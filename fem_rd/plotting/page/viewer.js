// The controls, and the picture of the chosen frame. report_data.py describes the data.

const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const slider = byId("time"), choice = byId("species"), shared = byId("shared"), play = byId("play");

const BLANK = 255, GREY = "#aab1ba", BLUE = "#0072b2";
const PROBES = ["#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#1c2128"];
const EVENTS = ["#1c2128", "#e69f00", "#cc79a7", "#56b4e9", "#999999"];
// Every fifteenth colour of viridis.
const VIRIDIS = ("440154 481769 472a7a 433d84 3d4e8a 355e8d 2e6d8e 297b8e 23898e 1f978b 21a585 2eb37c " +
  "46c06f 65cb5e 89d548 b0dd2f d8e219 fde725").split(" ").map((hex) => hex.match(/../g).map((c) => parseInt(c, 16)));

const opaque = (hex) => [...hex.match(/\w\w/g).map((part) => parseInt(part, 16)), 255];
const BACKDROP = new Uint32Array(Uint8Array.from(data.backdrop_colours.flatMap(opaque)).buffer);

function colour(share) {
  const place = Math.min(1, Math.max(0, share)) * (VIRIDIS.length - 1);
  const below = Math.min(Math.floor(place), VIRIDIS.length - 2);
  return [...VIRIDIS[below].map((c, i) => c + (place - below) * (VIRIDIS[below + 1][i] - c)), 255];
}

async function inflate(base64) {
  const stream = new Blob([bytes(base64)]).stream().pipeThrough(new DecompressionStream("deflate"));
  const codes = new Uint8Array(await new Response(stream).arrayBuffer());
  for (let i = 1; i < codes.length; i++) codes[i] += codes[i - 1];
  return codes;
}

function addPanel(parent, view, count) {
  const figure = add(parent, "figure"), several = count > 1;
  const tallest = count > 2 ? 215 : 440, [rows, columns] = view.shape;
  figure.style.width = several ? "calc(50% - 6px)" : "100%";
  const canvas = add(figure, "canvas", { width: columns, height: rows, role: "img" });
  Object.assign(canvas.style, { aspectRatio: 1 / view.aspect, maxWidth: `${tallest / view.aspect}px` });
  if (data.map) {
    addMap(figure, canvas, view, data.map, tallest);
    return canvas;
  }
  const spans = [...view.axes].map((axis, i) => {
    const [low, high] = view.bounds[i].map((end) => spell(end, (view.bounds[i][1] - view.bounds[i][0]) / 1000));
    return `${axis} ${"→↑"[i]} ${low} to ${high}`;
  });
  add(figure, "figcaption", { class: "quiet" }, [view.caption, ...spans].filter(Boolean).join(" · "));
  return canvas;
}

// The habitat's `backdrop`, if there is one, shows where the codes are blank.
function paint(canvas, codes, palette, backdrop) {
  const image = new ImageData(canvas.width, canvas.height);
  const pixels = new Uint32Array(image.data.buffer), colours = new Uint32Array(palette.buffer);
  for (let i = 0; i < codes.length; i++) pixels[i] = colours[codes[i]];
  backdrop?.forEach((code, i) => { if (code && codes[i] === BLANK) pixels[i] = BACKDROP[code - 1]; });
  canvas.getContext("2d").putImageData(image, 0, 0);
}

// The colour of each code of a frame, on a scale that may be wider than the frame's own.
function paletteFor(frame, scale) {
  const palette = new Uint8ClampedArray(4 * 256);
  for (let code = 0; code < BLANK; code++) {
    const value = frame.low + (code / (BLANK - 1)) * (frame.high - frame.low);
    palette.set(colour((value - scale.low) / (scale.high - scale.low)), 4 * code);
  }
  return palette;
}

function drawScale(parent, name, scale, given) {
  parent.replaceChildren();
  const bar = add(parent, "canvas", { width: BLANK, height: 1 });
  paint(bar, Uint8Array.from({ length: BLANK }, (_, code) => code), paletteFor(scale, scale));
  const svg = add(parent, "svg", { viewBox: "0 0 560 38" });
  const long = spell(scale.high, (scale.high - scale.low) / 5).length > 8;
  const marks = given ? placed(given, scale.low, scale.high) : ticks(scale.low, scale.high, long ? 4 : 7);
  const crowded = given && marks.length * Math.max(...marks.map(([, text]) => text.length)) > 56;
  for (const [index, [share, text]] of marks.entries()) {
    add(svg, "path", { d: `M${56 + 448 * share} 0v4`, stroke: "#5d6672" });
    if (crowded && index % 2) continue;
    add(svg, "text", { x: 56 + 448 * share, y: 17, "text-anchor": "middle" }, text);
  }
  add(svg, "text", { x: 280, y: 34, "text-anchor": "middle", "font-weight": 600 }, name);
}

function addSeries({ title, scale, graphs }, colours, height) {
  const legend = add(byId("series"), "p", { class: "legend" });
  add(legend, "b", { style: "margin-right: 14px" }, scale.note ? `${title} (${scale.note})` : title);
  if (graphs.length > 1) {
    graphs.forEach((graph, i) => add(legend, "span", { style: `border-color: ${colours[i]}` }, graph.label));
  }
  const { label: across, ticks: xTicks } = data.time_axis;
  return chart(byId("series"), { graphs, colours, scale, across, height, xTicks, events });
}

function addEventLegend() {
  const legend = add(byId("series"), "p", { class: "legend" });
  for (const { name, colour } of events) {
    const entry = add(legend, "span", { class: "event" });
    add(entry, "b", { style: `color: ${colour}` }, "▾ ");
    entry.append(name);
  }
}

async function drawArrival(arrival, section) {
  const parent = section.querySelector(".pictures"), { scale } = arrival;
  if (arrival.graph) {
    section.querySelector(".legend").append(`The graph shows the ${arrival.label}. It is blank where there is none.`);
    chart(parent, { graphs: [arrival.graph], colours: [BLUE], scale, across: "x", height: 260, yTicks: arrival.ticks });
    return;
  }
  drawScale(section.querySelector(".scale"), arrival.label, scale, arrival.ticks);
  // Two codes of the marks stand for never and for an isochrone. Elsewhere they are blank, and the times show.
  const palette = new Uint8ClampedArray(4 * 256);
  palette.set([...opaque(data.never_colour), 255, 255, 255, 255]);
  await Promise.all(arrival.views.map(async (view, i) => {
    const canvas = addPanel(parent, view, arrival.views.length), marks = canvas.cloneNode();
    const backdrop = arrival.backdrops && await inflate(arrival.backdrops[i]);
    paint(canvas, await inflate(view.image), paletteFor(scale, scale), backdrop);
    paint(marks, await inflate(view.marks), palette);
    canvas.getContext("2d").drawImage(marks, 0, 0);
  }));
}

const events = data.events.map((event, i) => ({ ...event, colour: EVENTS[i] }));
let canvases = [], shownViews = "", cursors = [], timer = null, latest = 0;

async function drawFrame() {
  const turn = ++latest, index = slider.valueAsNumber, species = data.species[choice.selectedIndex];
  const frame = species.frames[index], scale = shared.checked ? species.scale : frame;
  const images = await Promise.all(frame.images.map(inflate));
  const backdrops = await Promise.all((frame.backdrops ?? []).map(inflate));
  if (turn !== latest) return; // the slider has moved on, and the labels must stay with their picture
  if (frame.graph) {
    byId("field").replaceChildren();
    chart(byId("field"), {
      graphs: [frame.graph], colours: [BLUE], scale, across: "x", height: 300,
      range: data.x_range, dots: species.as_dots,
    });
  } else {
    images.forEach((codes, i) => paint(canvases[i], codes, paletteFor(frame, scale), backdrops[i]));
    drawScale(byId("scale"), species.name, scale);
  }
  byId("note").textContent = frame.note && `${species.name} is ${frame.note}`;
  byId("clock").textContent = data.clock?.[index] ?? `t = ${Number(data.times[index].toPrecision(8))}`;
  cursors.forEach((mark) => mark(data.times[index]));
}

function drawSpecies() {
  const { chart: own, views } = data.species[choice.selectedIndex];
  if (views.length && JSON.stringify(views) !== shownViews) {
    byId("field").replaceChildren();
    canvases = views.map((view) => addPanel(byId("field"), view, views.length));
    shownViews = JSON.stringify(views);
  }
  const colours = own.graphs.map((_, i) => [GREY, GREY, BLUE][i] ?? PROBES[(i - 3) % PROBES.length]);
  byId("series").replaceChildren();
  cursors = [
    addSeries(own, colours, data.integrals.length ? 240 : 360),
    ...data.integrals.map((integral) => addSeries(integral, [BLUE], 160)),
  ];
  if (events.length) addEventLegend();
  drawFrame();
}

function togglePlay() {
  const advance = () => {
    slider.value = (slider.valueAsNumber + 1) % data.times.length;
    drawFrame();
  };
  timer = timer ? clearInterval(timer) : setInterval(advance, 200);
  play.textContent = timer ? "Pause" : "Play";
}

for (const species of data.species) add(choice, "option", {}, species.name);
slider.max = data.times.length - 1;
slider.value = slider.max;
byId("remark").textContent = data.remark;
slider.oninput = shared.onchange = drawFrame;
choice.onchange = drawSpecies;
play.onclick = togglePlay;
const sections = document.querySelectorAll(".arrival");
await Promise.all(data.arrivals.map((arrival, i) => drawArrival(arrival, sections[i])));
drawSpecies();
