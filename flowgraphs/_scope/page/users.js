// Every user's EVM under every estimator, as a map that one can click.

import { FAINT, byId, css, onScreen, percent, surface } from "./tools.js";

const RAMP = [
  [22, 42, 74],
  [28, 96, 128],
  [86, 150, 118],
  [226, 178, 68],
  [240, 92, 76],
];
const [BEST, WORST] = [0.03, 1];
const [LEFT, ROW] = [64, 16];

function shade(evm) {
  if (evm == null) return [19, 24, 34];
  const at = (RAMP.length - 1) * Math.max(0, Math.min(0.999, Math.log(evm / BEST) / Math.log(WORST / BEST)));
  const [from, to] = RAMP.slice(Math.floor(at));
  return from.map((part, n) => Math.round(part + (at % 1) * (to[n] - part)));
}

export class UserMap {
  canvas = byId("map");

  constructor(choose) {
    byId("ramp").querySelector("i").style.background = `linear-gradient(to right, ${RAMP.map(css)})`;
    this.canvas.onclick = (event) => this.userAt(event) != null && choose(this.userAt(event));
    this.canvas.onmousemove = (event) =>
      (this.canvas.title = this.userAt(event) == null ? "" : `user ${this.userAt(event)}`);
  }

  userAt({ offsetX }) {
    return this.users?.[Math.floor((offsetX - LEFT) / this.cell)];
  }

  draw(columns, { setup: { users }, evm, rows }) {
    this.canvas.style.height = `${ROW * (columns.length + 1) + 2}px`;
    if (!onScreen(this.canvas)) return;
    const { pen, width } = surface(this.canvas);
    const cell = (width - LEFT - 1) / users.length;
    Object.assign(this, { users, cell });
    const edge = (n) => Math.round(LEFT + n * cell);
    columns.forEach(({ name, colour }, row) => {
      const top = 1 + row * ROW;
      Object.assign(pen, { textAlign: "left", fillStyle: css(colour) });
      pen.fillText(name.length > 10 ? `${name.slice(0, 9)}…` : name, 0, top + ROW / 2, LEFT - 4);
      pen.textAlign = "center";
      evm[row].forEach((value, n) => {
        const fill = shade(value);
        pen.fillStyle = css(fill);
        pen.fillRect(edge(n), top, edge(n + 1) - edge(n) - (cell > 6), ROW - 1);
        pen.fillStyle = fill[0] + fill[1] > 225 ? "#0b0e14" : "#e4e9f1";
        if (cell > 44) pen.fillText(percent(value), edge(n + 0.5), top + ROW / 2);
      });
    });
    const every = 2 ** Math.max(0, Math.ceil(Math.log2(28 / cell)));
    Object.assign(pen, { fillStyle: FAINT, strokeStyle: "#ffffff" });
    users.forEach((user, n) => n % every || pen.fillText(user, edge(n + 0.5), ROW * (columns.length + 0.6) + 1));
    for (const { user } of rows) {
      const n = users.indexOf(user);
      pen.strokeRect(edge(n) - 0.5, 0.5, edge(n + 1) - edge(n), ROW * columns.length);
    }
  }
}
