// The loopback link's settings. They show what the link has accepted, so a refused change springs back.

import { byId, element, setText } from "./tools.js";

const TITLES = {
  channel: "Channel",
  speed_kmh: "Speed, km/h",
  precoder: "Precoder",
  snr_down: "SNR down, dB",
  snr_up: "SNR up, dB",
};
const SPANS = { speed_kmh: { min: 0, max: 300 }, snr_down: { min: -20, max: 40 }, snr_up: { min: -20, max: 40 } };

export class Controls {
  pending = 0;
  queue = Promise.resolve();

  constructor(described) {
    const made = described.map((control) => (control.choices ? this.choice(control) : this.level(control)));
    const groups = described.map(({ name }, n) =>
      element(
        "div",
        { id: name, role: "group", ariaLabel: TITLES[name] },
        element("span", {}, TITLES[name]),
        ...made[n].parts,
      ),
    );
    this.setters = made.map(({ set }) => set);
    byId("controls").replaceChildren(...groups);
    byId("controls").hidden = !described.length;
    byId("refusal").hidden = true;
  }

  show(described) {
    if (!this.pending) described.forEach(({ value }, n) => this.setters[n](value));
  }

  choice({ name, choices }) {
    const parts = choices.map((value) =>
      element(
        "button",
        { type: "button", value, title: value, onclick: () => this.send(name, value) },
        value.split("/").at(-1),
      ),
    );
    return { parts, set: (value) => parts.forEach((button) => (button.ariaPressed = button.value === value)) };
  }

  level({ name }) {
    const ariaLabel = TITLES[name];
    const slider = element("input", { type: "range", ...SPANS[name], ariaLabel });
    const box = element("input", { type: "number", step: "any", ariaLabel });
    let editing = false;
    slider.oninput = () => {
      editing = true;
      box.value = slider.value;
    };
    box.oninput = () => (editing = true);
    slider.onpointerup = box.onblur = () => (editing = false);
    slider.onchange = box.onchange = () => {
      editing = false;
      this.send(name, box.value);
    };
    return { parts: [slider, box], set: (value) => editing || (slider.value = box.value = value) };
  }

  // Changes go one at a time, so the last one made is the one that holds.
  send(name, value) {
    this.pending++;
    byId("controls").ariaBusy = true;
    this.queue = this.queue.then(async () => {
      const request = {
        method: "POST",
        headers: { "Content-Type": "application/json" },
        body: JSON.stringify({ [name]: value }),
      };
      const refusal = await fetch("settings", request)
        .then((answer) => answer.json())
        .then(({ error }) => error && `Refused, and the link goes on as it was. ${error}`)
        .catch(() => "The link did not answer.");
      setText(byId("refusal"), refusal ?? "");
      byId("refusal").hidden = !refusal;
      byId("controls").ariaBusy = --this.pending > 0;
    });
  }
}
