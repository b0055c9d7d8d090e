// The flowgraph: left to right where that fits, else top to bottom.

import { byId, element, onScreen, percent, setText, withUnit } from "./tools.js";

const [WIDTH, HEIGHT] = [120, 52];
const WIRE = 6; // the breadth of an arrow that passes a column
const COLOURS = ["#58b7f0", "#b79cf2", "#3fcf8e", "#e6b04a", "#f08fb4", "#7fd6d6"];

function shape(tag, attributes, ...children) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}

// Columns of nodes. An arrow that skips columns gets a node in each, so that it goes round the boxes.
function arrange({ boxes, arrows }) {
  const nodes = boxes.map((box, number) => ({ ...box, number, feeders: new Set() }));
  const wires = new Map();
  for (const [from, to] of arrows) {
    let last = nodes[from];
    for (let column = last.column + 1; column < nodes[to].column; column++) {
      if (!wires.has(`${from} ${column}`)) wires.set(`${from} ${column}`, { column, feeders: new Set([last]) });
      last = wires.get(`${from} ${column}`);
    }
    nodes[to].feeders.add(last);
  }
  const columns = [];
  for (const node of [...nodes, ...wires.values()]) (columns[node.column] ??= []).push(node);
  return columns.filter(Boolean);
}

// Gives each node its `middle` across the flow, near those it is joined to. Returns the breadth of the whole.
function spread(columns, boxBreadth) {
  const breadth = (node) => (node.label ? boxBreadth : WIRE) + 8;
  const total = (nodes) => nodes.reduce((sum, node) => sum + breadth(node), 0);
  const whole = Math.max(...columns.map(total));
  const settle = (nodes, neighbours) => {
    for (const node of nodes) {
      const others = neighbours(node).filter(({ middle }) => middle != null);
      node.wish = others.length
        ? others.reduce((sum, { middle }) => sum + middle, 0) / others.length
        : (node.middle ?? whole);
    }
    nodes.sort((one, other) => one.wish - other.wish);
    let edge = 0;
    nodes.forEach((node, n) => {
      const start = Math.max(edge, Math.min(node.wish - breadth(node) / 2, whole - total(nodes.slice(n))));
      [node.middle, edge] = [start + breadth(node) / 2, start + breadth(node)];
    });
  };
  const readers = (node) => columns.flat().filter(({ feeders }) => feeders.has(node));
  for (const node of columns.flat()) node.middle = null;
  columns[0].forEach((node, n) => (node.middle = n));
  for (let round = 0; round < 3; round++) {
    for (const nodes of columns) settle(nodes, ({ feeders }) => [...feeders]);
    for (const nodes of columns.toReversed()) settle(nodes, (node) => [...readers(node), ...node.feeders]);
  }
  return whole;
}

export class Diagram {
  constructor(layout) {
    this.columns = arrange(layout);
    const groups = [...new Set(layout.boxes.map(({ group }) => group))];
    this.colour = (group) => COLOURS[groups.indexOf(group) % COLOURS.length];
    const keys = groups.map((group) => element("span", {}, element("i"), group));
    keys.forEach((key, n) => (key.firstChild.style.background = this.colour(groups[n])));
    byId("groups").replaceChildren(...keys);
  }

  draw(flow) {
    if (this.room !== byId("diagram").clientWidth) this.build((this.room = byId("diagram").clientWidth));
    if (!onScreen(byId("diagram"))) return;
    flow.forEach(({ symbols_per_second, queue, latency_us, busy }, number) => {
      const { rate, waiting, latency, load, bar } = this.readouts[number];
      setText(rate, withUnit(symbols_per_second, ["/s", "k/s", "M/s"]));
      setText(waiting, `queue ${queue ?? "–"}`);
      setText(latency, withUnit(latency_us, [" µs", " ms", " s"]));
      setText(load, percent(busy));
      bar.setAttribute("width", Math.round((WIDTH - 12) * Math.min(1, busy ?? 0)));
    });
  }

  build(room) {
    const count = this.columns.length;
    const sideways = room >= Math.min(1000, 0.7 * count * (WIDTH + 22));
    const [along, across] = sideways ? [WIDTH, HEIGHT] : [HEIGHT, WIDTH];
    const gap = sideways ? Math.max(22, Math.min(60, (room - count * WIDTH - 2) / (count - 1))) : 26;
    const point = (distance, middle) => (sideways ? [distance, middle] : [middle, distance]);
    const [width, height] = point(count * (along + gap) - gap + 2, spread(this.columns, across));
    const [arrows, boxes] = [[], []];
    this.readouts = [];
    this.columns.forEach((nodes, column) => {
      const start = 1 + column * (along + gap);
      for (const node of nodes) {
        for (const { middle } of node.feeders) {
          const bend = [
            point(start - gap / 2, middle),
            point(start - gap * 0.7, node.middle),
            point(start - 4, node.middle),
          ];
          const d = `M${point(start - gap, middle)} C${bend.join(" ")} L${point(node.label ? start : start + along, node.middle)}`;
          arrows.push(shape("path", node.label ? { d, "marker-end": "url(#head)" } : { d }));
        }
        if (node.label) boxes.push(this.box(node, point(start, node.middle - across / 2)));
      }
    });
    const tip = { id: "head", viewBox: "0 0 6 6", refX: 6, refY: 3, markerWidth: 5, markerHeight: 5, orient: "auto" };
    const scale = Math.max(0.7, Math.min(1, room / width));
    const frame = { viewBox: `0 0 ${width} ${height}`, width: Math.floor(width * scale), height: height * scale };
    byId("diagram").replaceChildren(
      shape("svg", frame, shape("marker", tip, shape("path", { d: "M0,0 6,3 0,6z" })), ...arrows, ...boxes),
    );
  }

  box({ label, group, number }, corner) {
    const [left, right] = [{ x: 6 }, { x: WIDTH - 6, "text-anchor": "end" }];
    const readout = (this.readouts[number] = {
      rate: shape("text", { ...left, y: 29 }),
      waiting: shape("text", { ...right, y: 29 }),
      latency: shape("text", { ...left, y: 42 }),
      load: shape("text", { ...right, y: 42 }),
      bar: shape("rect", { x: 6, y: HEIGHT - 6, height: 3, fill: this.colour(group) }),
    });
    const squeeze = label.length > 14 ? { textLength: WIDTH - 12, lengthAdjust: "spacingAndGlyphs" } : {};
    return shape(
      "g",
      { transform: `translate(${corner})` },
      shape("title", {}, `${label}, on the worker ${group}`),
      shape("rect", { class: "box", width: WIDTH, height: HEIGHT, rx: 6, stroke: this.colour(group) }),
      shape(
        "text",
        { class: "name", ...left, y: 15, ...squeeze },
        label.length > 24 ? `${label.slice(0, 23)}…` : label,
      ),
      ...Object.values(readout),
    );
  }
}
