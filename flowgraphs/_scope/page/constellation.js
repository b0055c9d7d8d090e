// One user's symbols under one estimator, drawn as a density so that crowded points glow.

import { css, element, onScreen, percent, setText } from "./tools.js";

const MOST_POINTS = 9000;
const PERSISTENCE_SECONDS = 4;
const LEVELS = 48;

export class Constellation {
  constructor(column, user, setup) {
    this.setup = setup;
    this.frames = [];
    this.palette = palette(column.colour);
    this.canvas = element("canvas", { role: "img", ariaLabel: `${column.name}, user ${user}` });
    [this.evm, this.errors, this.outside] = [element("span"), element("span"), element("span")];
    const name = element("b", { title: column.name }, column.name);
    name.style.color = css(column.colour);
    const caption = element("figcaption", {}, name, this.evm);
    this.element = element("figure", {}, caption, this.canvas, element("small", {}, this.errors, this.outside));
  }

  take(panel) {
    if (!panel || panel.frame === this.frames.at(-1)?.frame) return;
    const text = atob(panel.points);
    const bytes = new Uint8Array(text.length);
    for (let n = 0; n < text.length; n++) bytes[n] = text.charCodeAt(n);
    const points = new Int16Array(bytes.buffer);
    this.frames.push({ frame: panel.frame, seconds: panel.seconds, points });
    const recent = this.frames.filter(({ seconds }) => seconds > panel.seconds - PERSISTENCE_SECONDS);
    this.frames = recent.slice(-Math.ceil((2 * MOST_POINTS) / points.length));
    this.drawn = null;
    const evm = "evm" in panel ? `EVM ${percent(panel.evm)}` : "";
    setText(this.evm, points.some(Boolean) ? evm : "no signal");
    const ser = "ser" in panel ? `SER ${panel.ser ? panel.ser.toExponential(1) : 0}` : "";
    setText(this.errors, "block_errors" in panel ? `BLER ${percent(panel.block_errors)}` : ser);
  }

  draw(zoom) {
    const size = Math.round(this.canvas.clientWidth * Math.min(devicePixelRatio, 1.5));
    if (this.drawn === `${size} ${zoom}` || !onScreen(this.canvas)) return;
    this.drawn = `${size} ${zoom}`;
    const pen = this.canvas.getContext("2d");
    if (this.image?.width !== size) {
      this.canvas.width = this.canvas.height = size;
      this.image = pen.createImageData(size, size);
    }
    const { levels, knows_sent, point_scale } = this.setup;
    const perUnit = (size / 2 / (levels.length || knows_sent ? 1.6 : 3.2)) * zoom;
    const outside = this.scatter(size, perUnit / point_scale);
    setText(this.outside, outside >= 0.001 ? `${percent(outside)} outside` : "");
    pen.putImageData(this.image, 0, 0);
    this.drawGuides(pen, size, perUnit);
  }

  // Fills the image, and returns the share of points that fall outside it.
  scatter(size, scale) {
    const density = new Uint16Array(size * size);
    let [all, outside] = [0, 0];
    for (const { points } of this.frames) {
      all += points.length / 2;
      for (let n = 0; n < points.length; n += 2) {
        const x = Math.floor(size / 2 + points[n] * scale);
        const y = Math.floor(size / 2 - points[n + 1] * scale);
        if (x < 1 || y < 1 || x >= size - 1 || y >= size - 1) {
          outside++;
          continue;
        }
        const at = y * size + x;
        density[at] += 4;
        density[at - 1]++;
        density[at + 1]++;
        density[at - size]++;
        density[at + size]++;
      }
    }
    const pixels = new Uint32Array(this.image.data.buffer);
    const boost = all < MOST_POINTS / 4 ? 2 : 1;
    for (let at = 0; at < pixels.length; at++) pixels[at] = this.palette[Math.min(boost * density[at], LEVELS - 1)];
    return outside / (all || 1);
  }

  // The decision boundaries of a QAM; else the axes and the unit circle.
  drawGuides(pen, size, perUnit) {
    const { levels } = this.setup;
    pen.beginPath();
    for (const edge of levels.length ? levels.slice(1).map((level, n) => (level + levels[n]) / 2) : [0]) {
      const at = Math.floor(size / 2 + edge * perUnit) + 0.5;
      pen.moveTo(at, 0);
      pen.lineTo(at, size);
      pen.moveTo(0, at);
      pen.lineTo(size, at);
    }
    if (!levels.length) {
      pen.moveTo(size / 2 + perUnit, size / 2);
      pen.arc(size / 2, size / 2, perUnit, 0, 2 * Math.PI);
    }
    pen.strokeStyle = "rgba(147,160,180,0.17)";
    pen.stroke();
  }
}

// From clear, through the colour, towards white.
function palette(colour) {
  const bytes = new Uint8ClampedArray(4 * LEVELS);
  for (let level = 1; level < LEVELS; level++) {
    const white = (0.85 * Math.max(0, level - 10)) / (LEVELS - 10);
    bytes.set([...colour.map((part) => part + white * (255 - part)), 255 * (1 - Math.exp(-level / 4.5))], 4 * level);
  }
  return new Uint32Array(bytes.buffer);
}
