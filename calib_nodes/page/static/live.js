const POLL_MS = 400;
// The bar of a σ spans three decades, with the limit at two thirds.
const DECADES = 3, BELOW_LIMIT = 2;
const showPicture = follow(byId("picture")), showPlan = follow(byId("plan"));
let state = null, chosen = null;

const keyOf = (stop) => `${stop.run}/${stop.name}`;

function meters(id, rows) {
  fill(id, rows.map((row) => row.label), () => rows.map((row) => element(
    "div", { className: "meter" },
    element("span", {}, row.label),
    element("div", { className: "track" }, element("div", { className: "fill" })),
    element("span"),
  )));
  rows.forEach((row, k) => {
    const meter = byId(id).children[k];
    meter.classList.toggle("met", row.met);
    meter.querySelector(".fill").style.width = `${100 * Math.min(Math.max(row.share, 0), 1)}%`;
    meter.lastChild.textContent = row.value;
  });
  byId(`${id}-card`).hidden = !rows.length;
}

function sigmaRow(sigma, axis) {
  const limit = state.limits[axis], rounded = (value) => Number(value.toPrecision(2));
  return {
    label: AXES[axis].join(" "),
    share: Math.max((Math.log10(sigma / limit) + BELOW_LIMIT) / DECADES, 0.02),
    met: sigma < limit,
    value: axis < 3 ? `${rounded(sigma)}°` : `${rounded(1000 * sigma)} mm`,
  };
}

function stopRow(stop) {
  const classes = ["row", keyOf(stop) === chosen ? "chosen" : "", stop.used ? "" : "unused"];
  const name = stop.editable ? stop.name : `${stop.name}, before a restart`;
  const drop = () => confirm(`Drop ${stop.name} from the result?`) && tell("drop", { stop: stop.name });
  return element(
    "div", { className: classes.join(" ") },
    element("div", {}, element("b", {}, name), element("div", { className: "dim" }, stop.found)),
    element("button", { className: "show", onclick: () => choose(keyOf(stop)) }, "Show"),
    element("button", { className: "drop", onclick: drop, disabled: !stop.editable }, "Drop"),
  );
}

function sensorRow({ name, known, found, goals }) {
  const counts = goals.map((goal) => `${goal.name} ${goal.count} / ${goal.wanted}`).join(", ");
  return element(
    "div", { className: "row" },
    element("div", {}, element("b", {}, name), element("div", {}, found), element("div", { className: "dim" }, counts)),
    element("b", {}, known ? "✓" : ""),
  );
}

/** The stop that the picture shows: the chosen one, or the one at which the robot stands. */
function pictured() {
  const shown = (stop) => (chosen ? keyOf(stop) === chosen : stop.editable && stop.name === state.at_stop);
  return state.stops.find(shown);
}

function drawPicture() {
  if (!pictured()) chosen = null;
  const stop = pictured(), tappable = Boolean(stop?.editable && state.takes_clicks);
  if (chosen) showPicture(address("stop", { run: stop.run, stop: stop.name, version: state.version }));
  else if (state.frame) showPicture(address("overlay", { frame: state.frame }));
  if (state.has_plan) showPlan(address("plan", { frame: state.frame }));
  byId("plan-card").hidden = !state.has_plan;
  byId("picture").hidden = !chosen && !state.frame;
  byId("picture").classList.toggle("tappable", tappable);
  byId("live").hidden = !chosen;
  const live = state.frame ? `Live from ${state.camera}${stop ? `, at ${stop.name}` : ""}.` : "No image yet.";
  byId("caption").textContent = [
    chosen ? `At ${stop.name}.` : live,
    stop?.used ? "Matched edges are green and magenta." : "",
    tappable ? "Tap a corner that was missed." : "",
  ].join(" ");
}

function draw() {
  const label = { "": "Waiting", failed: "No estimate yet" }[state.verdict] ?? state.verdict;
  headline(state.verdict, label, state.guidance || "Waiting for the other nodes.");
  meters("goals", state.goals.map(({ name, count, wanted }) => (
    { label: name, share: count / wanted, met: count >= wanted, value: `${count} / ${wanted}` }
  )));
  meters("sigmas", state.sigmas.map(sigmaRow));
  drawPicture();
  fill("sensors", state.sensors, () => state.sensors.map(sensorRow));
  byId("sensors-card").hidden = !state.sensors.length;
  fill("stops", [state.stops, chosen], () => state.stops.map(stopRow));
  fill("notes", [state.notes, state.joint], () => [
    ...state.notes.map((note) => element("p", {}, note)),
    ...(state.joint ? [element("pre", {}, state.joint)] : []),
  ]);
  byId("stops-card").hidden = !state.stops.length;
  byId("result").hidden = !state.notes.length;
  byId("actions").hidden = !state.goals.length;
}

function choose(key) {
  chosen = key;
  draw();
  scrollTo(0, 0);
}

async function tell(name, body) {
  toast("Working…");
  const answer = await act(name, body);
  if (answer) toast(answer.message);
}

byId("picture").onclick = (event) => {
  const stop = pictured(), box = event.target.getBoundingClientRect();
  if (!state.takes_clicks) return;
  if (!stop?.editable) return toast("Stand still until the stop is listed, or show an earlier one.");
  const place = [(event.clientX - box.left) / box.width, (event.clientY - box.top) / box.height];
  tell("click", { run: stop.run, stop: stop.name, place });
};
byId("picture").onload = ({ target }) => target.style.setProperty("--aspect", target.naturalWidth / target.naturalHeight);
byId("live").onclick = () => choose(null);
byId("save").onclick = () => tell("save");
byId("reset").onclick = () => confirm("Forget the drive and the stops, and start again?") && tell("reset");

(async () => {
  for (;; await pause(POLL_MS)) {
    // A phone in a pocket costs the robot nothing.
    if (document.hidden) continue;
    try {
      state = await read("state");
    } catch (error) {
      headline("lost", "Not connected", explain(error));
      continue;
    }
    draw();
  }
})();
