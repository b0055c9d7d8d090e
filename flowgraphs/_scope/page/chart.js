// Axes, lines and dots on a canvas.

import { FAINT, GRID, short, surface } from "./tools.js";

const MARGIN = { left: 44, right: 12, top: 14, bottom: 32 };

// An axis has a title, ticks as [value, label], and `place`, which takes a value to between 0 and 1.
export function linearAxis(low, high, title) {
  const rough = (high - low) / 5;
  const step = [1, 2, 5, 10].map((n) => n * 10 ** Math.floor(Math.log10(rough))).find((size) => size >= rough);
  const ticks = [];
  for (let n = Math.ceil(low / step); n * step <= high; n++) ticks.push([n * step, short(n * step, 4)]);
  return { title, ticks, place: (value) => (value - low) / (high - low) };
}

export function logAxis(ticks, title) {
  const [low, high] = [ticks[0][0], ticks.at(-1)[0]];
  const place = (value) => Math.log(Math.max(low, Math.min(high, value)) / low) / Math.log(high / low);
  return { title, ticks, place };
}

export class Chart {
  constructor(canvas, across, up) {
    const { pen, width, height } = surface(canvas);
    const [left, right, top, bottom] = [MARGIN.left, width - MARGIN.right, MARGIN.top, height - MARGIN.bottom];
    Object.assign(this, { pen, left, right, top, bottom });
    this.x = (value) => left + across.place(value) * (right - left);
    this.y = (value) => bottom - up.place(value) * (bottom - top);
    const rule = (...box) => {
      pen.fillStyle = GRID;
      pen.fillRect(...box.map(Math.round));
      pen.fillStyle = FAINT;
    };
    pen.textAlign = "right";
    for (const [value, label] of up.ticks) {
      rule(left, this.y(value), right - left, 1);
      pen.fillText(label, left - 5, this.y(value));
    }
    pen.textAlign = "center";
    for (const [value, label] of across.ticks) {
      rule(this.x(value), top, 1, bottom - top);
      pen.fillText(label, this.x(value), bottom + 11);
    }
    pen.fillText(across.title, (left + right) / 2, height - 7);
  }

  line(points, colour, dashes = []) {
    this.clipped((pen) => {
      pen.beginPath();
      let lifted = true;
      for (const [x, y] of points) {
        if (y != null) pen[lifted ? "moveTo" : "lineTo"](this.x(x), this.y(y));
        lifted = y == null;
      }
      Object.assign(pen, { strokeStyle: colour, lineWidth: dashes.length ? 1 : 1.5, lineJoin: "bevel" });
      pen.setLineDash(dashes);
      pen.stroke();
    });
  }

  dots(points, colour, size) {
    this.clipped((pen) => {
      pen.fillStyle = colour;
      for (const [x, y] of points) if (y != null) pen.fillRect(this.x(x) - size / 2, this.y(y) - size / 2, size, size);
    });
  }

  // Upright lines at [x, label], in order. Where labels would collide, the later one wins.
  marks(marks) {
    const { pen } = this;
    let free = this.right + MARGIN.right;
    Object.assign(pen, { textAlign: "left", fillStyle: FAINT });
    for (const [x, label] of marks.toReversed()) {
      pen.fillRect(Math.round(this.x(x)), this.top, 1, this.bottom - this.top);
      const width = pen.measureText(label).width;
      const start = Math.min(this.x(x) - width / 2, free - width);
      if (start + width < this.x(x) - MARGIN.right) continue;
      pen.fillText(label, start, this.top - 8);
      free = start - 8;
    }
  }

  clipped(draw) {
    this.pen.save();
    this.pen.beginPath();
    this.pen.rect(this.left, this.top - 2, this.right - this.left + 2, this.bottom - this.top + 4);
    this.pen.clip();
    draw(this.pen);
    this.pen.restore();
  }
}

export function say(canvas, message) {
  const { pen, width, height } = surface(canvas);
  Object.assign(pen, { textAlign: "center", fillStyle: FAINT });
  pen.fillText(message, width / 2, height / 2);
}
