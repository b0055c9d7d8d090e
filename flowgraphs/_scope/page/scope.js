// The page asks for the link's state twice a second, and only while it can be seen.

import { Constellation } from "./constellation.js";
import { Controls } from "./controls.js";
import { Diagram } from "./diagram.js";
import { Gains } from "./gains.js";
import { History } from "./history.js";
import { byId, element, lighten, setText, short } from "./tools.js";
import { UserMap } from "./users.js";

const PAUSE_MS = 480;
const QUIET_SECONDS = 5;

const map = new UserMap((user) => {
  byId("user").value = user;
  refresh();
});
let state, columns, controls, diagram, gains, history, constellations;
let asked = 0;
let timer;

const held = () => byId("hold").ariaPressed === "true";
const usersOf = ({ rows }) => rows.map(({ user }) => user).join();

function setCondition(kind, text) {
  byId("condition").dataset.kind = kind;
  document.body.classList.toggle("gone", kind === "gone");
  setText(byId("condition"), text);
}

// Once for each program that serves this address.
function meet({ setup, controls: described }) {
  document.title = `${setup.title} · pilotless`;
  setText(byId("title"), setup.title);
  byId("user").replaceChildren(...setup.users.map((user) => element("option", {}, String(user))));
  for (const part of document.querySelectorAll(".receivers")) part.hidden = !setup.columns.length;
  byId("everyone").hidden = setup.users.length < 2;
  for (const id of ["user", "rows"]) byId(id).parentElement.hidden = setup.users.length < 2;
  for (const id of ["gains", "slot"]) byId(id).parentElement.hidden = !setup.has_gains;
  byId("constellations").classList.toggle("side-by-side", setup.columns.length === 1);
  byId("rows").value = setup.columns.length === 1 ? 4 : 1;
  const gaussian = setup.knows_sent ? "Error of the equalised Gaussian symbols" : "Equalised Gaussian symbols";
  setText(byId("symbols-title"), setup.levels.length ? "Equalised symbols" : gaussian);
  setText(byId("summary"), setup.summary.join(" · "));
  columns = setup.columns.map(({ name, colour }) => ({ name, colour: lighten(colour) }));
  controls = new Controls(described);
}

// Only what belongs to the present program, setting and users is kept.
function take(fresh) {
  const newProgram = fresh.identity !== state?.identity;
  const newSetting = newProgram || fresh.setup.began !== state.setup.began;
  if (newProgram) meet(fresh);
  if (newSetting) diagram = new Diagram(fresh.setup.diagram);
  if (newSetting || usersOf(fresh) !== usersOf(state)) {
    gains = new Gains();
    constellations = fresh.rows.map(({ user }) =>
      columns.map((column) => new Constellation(column, user, fresh.setup)),
    );
    const rows = constellations.map((row, n) => {
      const label = element("p", { hidden: constellations.length < 2 }, `User ${fresh.rows[n].user}`);
      return element("div", {}, label, element("div", { className: "side-by-side" }, ...row.map((one) => one.element)));
    });
    byId("constellations").replaceChildren(...rows);
  }
  if (newProgram || fresh.rows[0]?.user !== state.rows[0]?.user) history = new History();
  if (!newProgram || !state) history.take(fresh); // else it was asked for by the last program's clock
  fresh.rows.forEach(({ panels }, row) => panels.forEach((panel, n) => constellations[row][n].take(panel)));
  state = fresh;
}

function draw() {
  if (!state) return;
  for (const constellation of constellations.flat()) constellation.draw(Number(byId("zoom").value));
  if (state.rows.length) {
    const whose = state.setup.users.length > 1 ? `user ${state.rows[0].user}` : "";
    for (const title of document.querySelectorAll("#charts h2")) title.dataset.whose = whose;
    gains.draw(columns, state.rows[0].panels);
    history.draw(columns, state);
    map.draw(columns, state);
  }
  diagram.draw(state.flow);
}

function showStatus({ status, rows, seconds }) {
  const text = (value) =>
    typeof value === "number" && !Number.isInteger(value) ? short(value, 4) : String(value ?? "–");
  const facts = Object.entries(status).map(([name, value]) =>
    element("span", {}, `${name.replaceAll("_", " ")} `, element("b", {}, text(value))),
  );
  byId("status").replaceChildren(...facts);
  byId("status").hidden = !facts.length;
  const panel = rows[0]?.panels.find(Boolean);
  if (held()) setCondition("waiting", "Held");
  else if (!rows.length) setCondition("live", "Live");
  else if (!panel) setCondition("waiting", "Waiting for a frame");
  else if (seconds - panel.seconds > QUIET_SECONDS)
    setCondition("waiting", `Last frame ${Math.round(seconds - panel.seconds)} s ago`);
  else setCondition("live", `Live, frame ${panel.frame.toLocaleString("en")}`);
}

async function poll(wanted) {
  const turn = ++asked;
  clearTimeout(timer);
  const user = Number(byId("user").value);
  const since = user === state?.rows[0]?.user ? history.since : 0;
  const fresh = await fetch(`state?${new URLSearchParams({ user, rows: byId("rows").value, since })}`)
    .then((answer) => (answer.ok ? answer.json() : null))
    .catch(() => null);
  if (turn !== asked) return;
  timer = setTimeout(() => document.hidden || poll(false), fresh && !held() ? PAUSE_MS : 1000);
  if (!fresh) return setCondition("gone", "The link has ended, or is out of reach");
  if (wanted || !held()) {
    take(fresh);
    draw();
  }
  if (fresh.identity === state.identity) controls.show(fresh.controls);
  showStatus(fresh);
}

const refresh = () => poll(true);

byId("user").onchange = byId("rows").onchange = refresh;
byId("zoom").onchange = window.onresize = window.onscroll = draw;
byId("hold").onclick = () => {
  byId("hold").ariaPressed = !held();
  poll(!state);
};
document.onvisibilitychange = () => document.hidden || poll(!state);
refresh();
