
// The layers of a map, as SVG round and over a canvas. map_layers.py describes them.

const INK = "#1c2128";

function addMap(figure, canvas, view, map, tallest) {
  const [[west, south], [east, north]] = map.frame, left = 52, top = 4, below = 22, right = 16;
  const perKm = Math.min(490 / (east - west), tallest / (north - south));
  const toX = (x) => left + (x - west) * perKm, toY = (y) => top + (north - y) * perKm;
  const width = toX(east) + right, height = toY(south) + below;
  const path = (lines) => lines.map((line) =>
    "M" + line.map(([x, y]) => `${toX(x).toFixed(1)} ${toY(y).toFixed(1)}`).join("L")).join("");
  const holder = add(figure, "div", { class: "map" });
  Object.assign(holder.style, { aspectRatio: width / height, maxWidth: `${width}px` });
  const layer = () => add(holder, "svg", { viewBox: `0 0 ${width} ${height}` });

  add(layer(), "path", { d: path(map.graticule), fill: "none", stroke: "#dde1e6" });
  const [x0, x1, y0, y1] = view.extent, percent = (share) => `${100 * share}%`;
  Object.assign(holder.appendChild(canvas).style, {
    left: percent(toX(x0) / width), width: percent(((x1 - x0) * perKm) / width), maxWidth: "none",
    top: percent(toY(y1) / height), height: percent(((y1 - y0) * perKm) / height),
  });

  const svg = layer(), pen = { fill: "none", stroke: INK, "stroke-linejoin": "round" };
  add(svg, "path", { class: "shoreline", d: path(map.shoreline), ...pen, "stroke-width": 0.7 });
  add(svg, "path", { d: `M${left} ${top}H${toX(east)}V${toY(south)}H${left}Z`, fill: "none", stroke: "#b6bdc6" });
  for (const [x, text] of map.longitudes) add(svg, "text", { x: toX(x), y: height - 6, "text-anchor": "middle" }, text);
  for (const [y, text] of map.latitudes) add(svg, "text", { x: left - 5, y: toY(y) + 4, "text-anchor": "end" }, text);
  add(svg, "path", { class: "bar", d: path([map.bar]), ...pen, "stroke-width": 3.5 });
  add(svg, "text", { x: toX(map.bar[1][0]) + 6, y: toY(map.bar[1][1]) + 4, fill: INK }, map.bar_text);
  for (const [name, x, y] of map.places) {
    const inWest = x < (west + east) / 2;
    for (const [stroke, thickness] of [["white", 3], [INK, 1]]) {
      add(svg, "circle", { cx: toX(x), cy: toY(y), r: 4.5, fill: "none", stroke, "stroke-width": thickness });
    }
    add(svg, "text", {
      class: "place", x: toX(x) + (inWest ? 7 : -7), y: toY(y) - 6, "text-anchor": inWest ? "start" : "end",
    }, name);
  }
}
