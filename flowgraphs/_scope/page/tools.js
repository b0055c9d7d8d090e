// Elements, canvases and numbers. Text only ever enters the page as text nodes.

export const FAINT = "#93a0b4";
export const GRID = "#222a38";
export const TRUTH = "#ffffff";

export const byId = (id) => document.getElementById(id);

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

export function setText(target, text) {
  if (target.textContent !== text) target.textContent = text;
}

// A cleared context whose units are CSS pixels, at the screen's own resolution.
export function surface(canvas) {
  const [width, height, scale] = [canvas.clientWidth, canvas.clientHeight, devicePixelRatio];
  const pixels = [Math.round(width * scale), Math.round(height * scale)];
  if (canvas.width !== pixels[0] || canvas.height !== pixels[1]) [canvas.width, canvas.height] = pixels;
  const pen = canvas.getContext("2d");
  pen.setTransform(scale, 0, 0, scale, 0, 0);
  pen.clearRect(0, 0, width, height);
  pen.font = "11px system-ui, sans-serif";
  pen.textBaseline = "middle";
  return { pen, width, height };
}

export function onScreen(target) {
  const { top, bottom, width } = target.getBoundingClientRect();
  return width > 0 && bottom > 0 && top < innerHeight;
}

// The plots' colours are meant for white paper; this lifts one until it shows on the dark page.
export function lighten(hex) {
  const parts = [1, 3, 5].map((at) => parseInt(hex.slice(at, at + 2), 16));
  const gain = Math.max(1, 215 / Math.max(...parts));
  return parts.map((part) => Math.round(0.82 * part * gain + 0.18 * 255));
}

export const css = (parts) => `rgb(${parts.join(",")})`;
export const short = (value, digits = 3) => String(Number(value.toPrecision(digits)));
export const percent = (value) => (value == null ? "–" : `${(100 * value).toFixed(value < 1 ? 1 : 0)}%`);

export function withUnit(value, units) {
  if (value == null) return "–";
  const step = Math.max(0, Math.min(units.length - 1, Math.floor(Math.log10(Number(value.toPrecision(3))) / 3)));
  return short(value / 1000 ** step) + units[step];
}
