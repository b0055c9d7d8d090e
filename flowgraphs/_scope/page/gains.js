// The gain estimates of the watched user: at the end of the slot on each subband, and along the slot on the first.

import { Chart, linearAxis, say } from "./chart.js";
import { TRUTH, byId, css, onScreen, setText } from "./tools.js";

export class Gains {
  top = 0;

  draw(columns, panels) {
    const series = columns.map(({ colour }, n) => ({ colour: css(colour), ...panels[n] })).filter(({ gain }) => gain);
    const truth = series.find(({ true_gain }) => true_gain)?.true_gain;
    setText(byId("gains-title"), truth ? "Estimated |α| against the truth" : "Estimated |α| on each subband");
    if (!series.length) return ["gains", "slot"].forEach((id) => say(byId(id), "Waiting for a frame"));
    this.rescale(Math.max(...(truth ? truth.last : series.flatMap(({ gain }) => gain.last))));
    if (onScreen(byId("gains"))) this.drawLast(series, truth);
    if (onScreen(byId("slot"))) this.drawRunning(series, truth);
  }

  // The scale holds still while the largest gain stays in its upper part.
  rescale(largest) {
    if (largest > this.top || largest < this.top / 2.5 || !this.top) this.top = 1.25 * largest || 1;
  }

  drawLast(series, truth) {
    const count = series[0].gain.last.length;
    const across = truth
      ? linearAxis(0, this.top, "true |α|, one dot for each subband")
      : { ...linearAxis(-0.5, count - 0.5, "subbands, first to last"), ticks: [] };
    const chart = new Chart(byId("gains"), across, linearAxis(0, this.top));
    if (truth)
      chart.line(
        [
          [0, 0],
          [this.top, this.top],
        ],
        TRUTH,
        [4, 4],
      );
    series.forEach(({ gain, colour }, layer) => {
      const size = Math.max(1.5, 4.5 - 0.75 * layer); // later dots are smaller, so that equal estimates all show
      chart.dots(
        gain.last.map((y, n) => [truth ? truth.last[n] : n, y]),
        colour,
        size,
      );
    });
  }

  drawRunning(series, truth) {
    const across = linearAxis(0, 100, truth ? "% of the slot; the truth is dashed" : "% of the slot");
    const ends = series.map(({ gain }) => gain.running.at(-1)).concat(truth?.running ?? []);
    const chart = new Chart(byId("slot"), across, linearAxis(0, 1.4 * Math.max(...ends) || 1));
    const along = (values) => values.map((y, n) => [(100 * (n + 1)) / values.length, y]);
    for (const { gain, colour } of series) chart.line(along(gain.running), colour);
    if (truth) chart.line(along(truth.running), TRUTH, [4, 4]);
  }
}
