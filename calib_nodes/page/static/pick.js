const POLL_MS = 700;
const ANGLE = { reach: 15, step: 0.05, show: (value) => `${value.toFixed(2)}°` };
const OFFSET = { reach: 1, step: 0.005, show: (value) => `${(1000 * value).toFixed(0)} mm` };
const imageView = new ImageViewport(byId("image"), (pixel) => (
  pixel ? picked({ pixel }) : toast("That is outside the image.")
));
const cloudView = new CloudViewport(byId("cloud"), (point) => (
  point ? picked({ point }) : toast("The lidar has no point there: tap on one of the dots.")
));
const overlayView = new ImageViewport(byId("overlay"), () => toast("Pick pairs in the image and the cloud."));
let state = null, view = 0, half = {}, connected = false, nudging = false, nudgeWaits = false;

const sliders = AXES.map((name, axis) => {
  const { reach, step, show } = axis < 3 ? ANGLE : OFFSET;
  const input = element("input", { type: "range", min: -reach, max: reach, step, ariaLabel: name, oninput: nudge });
  const output = element("output");
  const stepper = (sign, label) => element("button", { onclick: () => { input.stepUp(sign); nudge(); } }, label);
  byId("sliders").append(element("div", { className: "slider" }, name, stepper(-1, "−"), input, stepper(1, "+"), output));
  return { input, label: () => (output.value = show(input.valueAsNumber)) };
});

/** One request at a time, so that they cannot arrive out of order. */
async function nudge() {
  sliders.forEach((slider) => slider.label());
  nudgeWaits = true;
  if (nudging) return;
  const { start } = state;
  for (nudging = true; nudgeWaits;) {
    nudgeWaits = false;
    await change("nudge", { start, step: sliders.map(({ input }) => input.valueAsNumber) });
  }
  nudging = false;
}

/** A pair that the server did not take stays as it is, for one more tap. */
async function picked(part) {
  const pair = (half = { ...half, ...part });
  if (pair.pixel && pair.point) {
    half = {};
    if (!(await change("add", { view, ...pair }))) half = { ...pair, [Object.keys(part)[0]]: undefined };
  }
  draw();
}

function cancel() {
  half = {};
  if (state) draw();
}

async function change(name, body) {
  const answer = await act(name, body);
  if (answer) take(answer);
  draw();
  return answer;
}

/** An answer that was slow may be older than what is shown. */
function take(answer) {
  if (state && answer.recording !== state.recording) location.reload();
  else if (!state || answer.version >= state.version) state = answer;
}

/** A removed pair keeps its row, so that no other slides under the finger. */
function pairRow({ id, number, name, miss_px, kept }) {
  const miss = `Reprojection error ${miss_px.toFixed(1)} px${kept ? "" : ", so it is left out"}.`;
  const [label, call] = number ? ["Remove", "remove"] : ["Undo", "restore"];
  return element(
    "div", { className: `row ${number ? "" : "removed"} ${kept ? "" : "unused"}` },
    element("div", {}, element("b", {}, number ?? "Removed,"), ` in ${name}. `, element("span", { className: "dim" }, miss)),
    button(label, () => change(call, { pair: id }), { className: call, disabled: state.refining }),
  );
}

function draw() {
  const other = half.pixel ? "Now tap the same point in the cloud." : half.point && "Now tap the same point in the image.";
  const label = state.refining ? "Working" : state.verdict || "Not refined yet";
  if (connected) headline(state.verdict, label, other || state.guidance);
  const used = state.pairs.filter((pair) => pair.number);
  for (const [viewport, key] of [[imageView, "pixel"], [cloudView, "point"]]) {
    viewport.marks = used.filter((pair) => pair.view === view).map((pair) => (
      { place: pair[key], label: `${pair.number}`, colour: pair.kept ? "#fff" : "#ff5c4d" }
    ));
    if (half[key]) viewport.marks.push({ place: half[key], label: "?", colour: "#ffd23e" });
  }
  const marks = JSON.stringify([imageView.marks, cloudView.marks]);
  if (marks !== draw.marks) [imageView, cloudView].forEach((viewport) => viewport.redraw());
  draw.marks = marks;
  sliders.forEach(({ input, label }, axis) => {
    if (!nudging) input.value = state.step[axis];
    label();
  });
  overlayView.load(address("overlay", { view, version: state.version }));
  fill("starts", [state.starts, state.start, state.version], () => state.starts.map(([value, name]) => (
    element("option", { value, selected: value === state.start }, name)
  )));
  fill("pairs", [state.pairs, state.refining], () => state.pairs.map(pairRow));
  paragraphs("warnings", state.warnings);
  say("file", used.length ? `Kept in ${state.file}, for calib run --clicks.` : "None yet.");
  say("summary", state.summary);
  byId("result").hidden = byId("report").hidden = !state.summary;
  byId("held").hidden = !state.has_held;
  byId("cancel").hidden = !other;
  byId("refine").hidden = Boolean(other);
  byId("refine").disabled = byId("keep").disabled = state.refining || !connected;
}

function show(number) {
  [view, half] = [number, {}];
  [imageView, overlayView].forEach((viewport) => viewport.widen());
  imageView.load(address("image", { view }));
  cloudView.load(address("cloud", { view }));
  draw();
}

byId("views").onchange = (event) => show(event.target.selectedIndex);
byId("starts").onchange = (event) => change("start", { start: event.target.value });
byId("colour").onclick = () => Object.assign(cloudView, { byRange: !cloudView.byRange }).redraw();
byId("roll").onclick = () => Object.assign(cloudView, { roll: cloudView.roll + Math.PI / 2 }).redraw();
for (const name of ["refine", "keep"]) byId(name).onclick = (event) => event.detail < 2 && change(name);
byId("cancel").onclick = cancel;
byId("report").href = address("report");
byId("held-report").href = address("report", { held: 1 });
addEventListener("keydown", (event) => event.key === "Escape" && cancel());

(async () => {
  for (;; await pause(POLL_MS)) {
    const first = !state;
    if (!first && document.hidden) continue;
    try {
      take(await read("state"));
      connected = true;
    } catch (error) {
      connected = false;
      headline("lost", "Not connected", `${explain(error)} What you did until then is saved.`);
    }
    if (first && state) {
      byId("views").append(...state.views.map((name) => element("option", {}, name)));
      cloudView.face(state.opening);
      show(0);
    }
    if (state) draw();
  }
})();
