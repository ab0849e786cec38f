const POLL_MS = 400;
// The bar of a σ spans three decades, with the limit at two thirds.
const DECADES = 3, BELOW_LIMIT = 2;
const SIGMA_LABELS = ["pitch", "yaw", "roll", "sideways", "height", "forward"];
const FROZEN_S = 4;
const RESET = "Save what has been measured, then forget the drive and the stops, and start again?";
const showPicture = follow((image, url) => {
  byId("frame").style.setProperty("--aspect", image.width / image.height);
  replacePicture("picture", image);
  shown = { url, at: performance.now() };
});
const showPlan = follow((image) => replacePicture("plan", image));
let state = null, chosen = null, connected = false, asking = 0;
// The picture that is on the screen, and when it came. `wanted` may still be on its way.
let shown = { url: "", at: 0 }, wanted = "";
const taps = [];

const keyOf = (stop) => `${stop.run}/${stop.name}`;

function replacePicture(id, image) {
  const { alt, hidden } = byId(id);
  byId(id).replaceWith(Object.assign(image, { id, alt, hidden }));
}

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
    label: SIGMA_LABELS[axis],
    share: Math.max((Math.log10(sigma / limit) + BELOW_LIMIT) / DECADES, 0.02),
    met: sigma < limit,
    value: axis < 3 ? `${rounded(sigma)}°` : `${rounded(1000 * sigma)} mm`,
  };
}

function stopRow(stop) {
  const classes = ["row", keyOf(stop) === chosen ? "chosen" : "", stop.used ? "" : "unused"];
  const name = stop.editable ? stop.name : `${stop.name}, before a restart`;
  const change = (label, call) => (
    button(label, () => tell(call, { stop: stop.name }), { className: call, disabled: !stop.editable })
  );
  return element(
    "div", { className: classes.join(" ") },
    element("div", {}, element("b", {}, name), element("div", { className: "dim" }, stop.found)),
    button("Show", () => choose(keyOf(stop)), { className: "show" }),
    stop.dropped ? change("Undo", "restore") : change("Drop", "drop"),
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
  const isIt = (stop) => (chosen ? keyOf(stop) === chosen : stop.editable && stop.name === state.at_stop);
  return state.stops.find(isIt);
}

function captionOf(stop) {
  if (chosen) return shown.url.includes("api/stop") ? `At ${stop.name}.` : `Loading ${stop.name}.`;
  if (!state.frame || !shown.url) return "No image yet.";
  const age = Math.max(state.frame_age_s, shown.url === wanted ? 0 : (performance.now() - shown.at) / 1000);
  const source = `from ${state.camera}${stop ? `, at ${stop.name}` : ""}`;
  if (!connected) return `Not live: the last image ${source}.`;
  return age < FROZEN_S ? `Live ${source}.` : `Not live: ${Math.round(age)} s old, ${source}.`;
}

function tapMark({ place, outcome }, number) {
  const mark = element("span", { className: `tap ${outcome}` }, element("b", {}, `${number + 1}`));
  Object.assign(mark.style, { left: `${100 * place[0]}%`, top: `${100 * place[1]}%` });
  return mark;
}

function drawPicture() {
  if (!pictured()) chosen = null;
  const stop = pictured(), tappable = Boolean(stop?.editable && !stop.dropped && state.takes_clicks);
  if (chosen) wanted = address("stop", { run: stop.run, stop: stop.name, version: state.version });
  else wanted = state.frame ? address("overlay", { frame: state.frame }) : shown.url;
  showPicture(wanted);
  if (state.has_plan) showPlan(address("plan", { frame: state.frame }));
  byId("plan-card").hidden = !state.has_plan;
  byId("picture").hidden = !shown.url || (!chosen && !state.frame);
  byId("frame").classList.toggle("tappable", tappable);
  byId("live").hidden = !chosen;
  const here = taps.filter((tap) => stop && tap.stop === keyOf(stop));
  fill("taps", here, () => here.map(tapMark));
  byId("caption").textContent = [
    captionOf(stop),
    stop?.used ? "Matched edges are green and magenta." : "",
    tappable ? "Tap a corner that was missed." : "",
  ].join(" ");
}

/** A verdict shows only once no work is left that could change it. */
function drawStanding() {
  const pending = [...state.calls, ...state.pending];
  if (asking && !pending.length) pending.push("Working.");
  const stands = ["done", "ended", "watching"].includes(state.phase);
  if (!stands) headline("", state.phase || "waiting", state.step || "Waiting for the other nodes.");
  else if (asking || state.calls.length) headline("", "working", "Wait a moment.");
  else headline(state.verdict, state.verdict || "waiting", state.step || "Waiting for the other nodes.");
  say("pending", pending.join(" "));
  say("detail", state.detail);
  paragraphs("saved", state.saved);
  byId("standing").hidden = !pending.length && !state.detail && !state.saved.length;
  paragraphs("lacking", state.lacking);
  byId("lacking-card").hidden = !state.lacking.length;
}

function draw() {
  drawStanding();
  meters("goals", state.goals.map(({ name, count, wanted }) => (
    { label: name, share: count / wanted, met: count >= wanted, value: `${count} / ${wanted}` }
  )));
  meters("sigmas", state.sigmas.map(sigmaRow));
  drawPicture();
  fill("sensors", state.sensors, () => state.sensors.map(sensorRow));
  byId("sensors-card").hidden = !state.sensors.length;
  // A dropped stop keeps its place in the list.
  state.stops.sort((a, b) => keyOf(a).localeCompare(keyOf(b), "en", { numeric: true }));
  fill("stops", [state.stops, chosen], () => state.stops.map(stopRow));
  fill("notes", [state.notes, state.joint], () => [
    ...state.notes.map((note) => element("p", {}, note)),
    ...(state.joint ? [element("pre", {}, state.joint)] : []),
  ]);
  byId("stops-card").hidden = !state.stops.length;
  byId("result").hidden = !state.notes.length && !state.joint;
  byId("actions").hidden = !state.goals.length;
}

function choose(key) {
  chosen = key;
  draw();
  scrollTo(0, 0);
}

async function tell(name, body) {
  asking++;
  byId("toast").hidden = true;
  draw();
  const answer = await act(name, body);
  asking--;
  if (answer && name !== "click") toast(answer.message);
  return answer;
}

byId("frame").onclick = async (event) => {
  const stop = pictured(), box = byId("picture").getBoundingClientRect();
  if (!state.takes_clicks || event.detail > 1) return;
  if (!stop?.editable || stop.dropped) return toast("Stand still until the stop is listed, or show an earlier one.");
  const place = [(event.clientX - box.left) / box.width, (event.clientY - box.top) / box.height];
  const tap = { stop: keyOf(stop), place, outcome: "" };
  taps.push(tap);
  const number = taps.filter((each) => each.stop === tap.stop).length;
  const answer = await tell("click", { run: stop.run, stop: stop.name, place });
  tap.outcome = answer?.success ? "hit" : "miss";
  draw();
  if (answer) toast(`Tap ${number} is ${answer.success ? "on a" : "on no"} matched corner. ${answer.message}`);
};
byId("live").onclick = () => choose(null);
byId("save").onclick = () => tell("save");
byId("reset").onclick = async () => confirm(RESET) && (await tell("reset")) && (taps.length = 0);

(async () => {
  for (;; await pause(POLL_MS)) {
    // A phone in a pocket costs the robot nothing.
    if (document.hidden) continue;
    try {
      state = await read("state");
    } catch (error) {
      connected = false;
      headline("lost", "Not connected", explain(error));
      say("pending", "");
      if (state) drawPicture();
      continue;
    }
    connected = true;
    draw();
  }
})();
