// EVM and errors of the watched user over time. A row is [seconds, evm, ser, block_errors].

import { Chart, linearAxis, logAxis, say } from "./chart.js";
import { byId, css, onScreen, setText, short } from "./tools.js";

const LONGEST_SECONDS = 120;
const EVM_TICKS = [0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10];
const ERROR_TICKS = [
  [1e-5, "0"],
  [1e-4, "1e-4"],
  [1e-3, "1e-3"],
  [1e-2, "0.01"],
  [0.1, "0.1"],
  [1, "1"],
];

export class History {
  series = [];

  // The time up to which every estimator's rows have arrived.
  get since() {
    return this.series.length ? Math.min(...this.series.map((rows) => rows.at(-1)?.[0] ?? 0)) : 0;
  }

  take({ history, seconds }) {
    this.series = history.map((fresh, n) => {
      const rows = (this.series[n] ?? []).filter(([time]) => time > seconds - LONGEST_SECONDS);
      return rows.concat(fresh.filter(([time]) => !(time <= rows.at(-1)?.[0])));
    });
  }

  draw(columns, { setup, seconds, marks }) {
    const oldest = Math.min(seconds, ...this.series.map((rows) => rows[0]?.[0] ?? seconds));
    const span = [15, 30, 60].find((length) => length >= seconds - oldest) ?? LONGEST_SECONDS;
    const plot = (id, field, up) => {
      if (!onScreen(byId(id))) return;
      const chart = new Chart(byId(id), linearAxis(-span, 0, "seconds"), up);
      this.series.forEach((rows, n) => chart.line(withGaps(rows, field, seconds, marks), css(columns[n].colour)));
      chart.marks(marks.map(([time, label]) => [time - seconds, label]).filter(([time]) => time > -span));
    };
    const qam = setup.levels.length > 0;
    setText(byId("evm-title"), setup.knows_sent ? "Median EVM" : "Median EVM, from the nearest point");
    setText(byId("errors-title"), setup.coded ? "Block error rate" : "Symbol error rate");
    if (qam || setup.knows_sent) plot("evm", 1, this.evmAxis());
    else say(byId("evm"), "Unknown Gaussian symbols have no EVM");
    if (setup.coded || (qam && setup.knows_sent)) plot("errors", setup.coded ? 3 : 2, logAxis(ERROR_TICKS));
    else say(byId("errors"), qam ? "Counting errors here needs a code" : "Gaussian symbols carry no bits");
  }

  evmAxis() {
    const values = this.series.flatMap((rows) => rows.map((row) => row[1])).filter((value) => value != null);
    const low = EVM_TICKS.findLast((tick) => tick <= Math.min(0.1, ...values)) ?? EVM_TICKS[0];
    const high = EVM_TICKS.find((tick) => tick >= Math.max(2 * low, ...values)) ?? EVM_TICKS.at(-1);
    return logAxis(EVM_TICKS.filter((tick) => low <= tick && tick <= high).map((n) => [n, `${short(100 * n)}%`]));
  }
}

// Points against the time from now, with the line broken at a change of settings and where frames stopped coming.
function withGaps(rows, field, now, marks) {
  const usual = (rows.at(-1)?.[0] - rows[0]?.[0]) / rows.length;
  return rows.flatMap((row, n) => {
    const point = [row[0] - now, row[field]];
    const before = rows[n - 1]?.[0];
    const broken = row[0] - before > 2 + 5 * usual || marks.some(([time]) => before < time && time < row[0]);
    return broken ? [[0, null], point] : [point];
  });
}
