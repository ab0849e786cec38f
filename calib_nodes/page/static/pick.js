const POLL_MS = 700;
const ANGLE = { reach: 15, step: 0.05, show: (value) => `${value.toFixed(2)}°` };
const OFFSET = { reach: 1, step: 0.005, show: (value) => `${(1000 * value).toFixed(0)} mm` };
const showOverlay = follow(byId("overlay"));
const imageView = new ImageViewport(byId("image"), (pixel) => picked({ pixel }));
const cloudView = new CloudViewport(byId("cloud"), (point) => picked({ point }));
let state = null, view = 0, half = {}, nudging = false, nudgeWaits = false;

const sliders = AXES.map(([, name], axis) => {
  const { reach, step, show } = axis < 3 ? ANGLE : OFFSET;
  const input = element("input", { type: "range", min: -reach, max: reach, step, ariaLabel: name, oninput: nudge });
  const output = element("output");
  const button = (sign, label) => element("button", { onclick: () => { input.stepUp(sign); nudge(); } }, label);
  byId("sliders").append(element("div", { className: "slider" }, name, button(-1, "−"), input, button(1, "+"), output));
  return { input, label: () => (output.value = show(input.valueAsNumber)) };
});

/** One request at a time, so that they cannot arrive out of order. */
async function nudge() {
  sliders.forEach((slider) => slider.label());
  nudgeWaits = true;
  if (nudging) return;
  for (nudging = true; nudgeWaits;) {
    nudgeWaits = false;
    await change("nudge", { step: sliders.map(({ input }) => input.valueAsNumber) });
  }
  nudging = false;
}

function picked(part) {
  half = { ...half, ...part };
  if (half.pixel && half.point) {
    change("add", { view, ...half });
    half = {};
  }
  draw();
}

async function change(name, body) {
  state = (await act(name, body)) ?? state;
  draw();
}

function pairRow(pair, number) {
  const miss = pair.miss_px === null ? "" : `Misses by ${pair.miss_px.toFixed(1)} px${pair.kept ? "" : ", and is left out"}.`;
  return element(
    "div", { className: pair.kept ? "row" : "row unused" },
    element("div", {}, element("b", {}, `${number + 1}`), ` in ${pair.name}. `, element("span", { className: "dim" }, miss)),
    element("button", { onclick: () => change("remove", { pair: number }), disabled: state.refining }, "Remove"),
  );
}

function draw() {
  const other = half.pixel ? "Now tap the same point in the cloud." : half.point && "Now tap the same point in the image.";
  headline(state.verdict === "failed" ? "off" : state.verdict, state.verdict || "Not refined yet", other || state.guidance);
  for (const [viewport, key] of [[imageView, "pixel"], [cloudView, "point"]]) {
    viewport.marks = state.pairs.flatMap((pair, number) => (
      pair.view === view ? [{ place: pair[key], label: `${number + 1}`, colour: pair.kept ? "#fff" : "#ff5c4d" }] : []
    ));
    if (half[key]) viewport.marks.push({ place: half[key], label: "?", colour: "#ffd23e" });
    viewport.redraw();
  }
  sliders.forEach(({ input, label }, axis) => {
    if (!nudging) input.value = state.step[axis];
    label();
  });
  showOverlay(address("overlay", { view, version: state.version }));
  fill("pairs", [state.pairs, state.refining], () => state.pairs.map(pairRow));
  byId("file").textContent = state.pairs.length ? `Kept in ${state.file}, for calib run --clicks.` : "None yet.";
  byId("summary").textContent = state.summary;
  byId("result").hidden = !state.summary;
  byId("refine").disabled = state.refining;
}

function show(number) {
  [view, half] = [number, {}];
  imageView.load(address("image", { view }));
  cloudView.load(address("cloud", { view }));
  draw();
}

byId("views").onchange = (event) => show(event.target.selectedIndex);
byId("colour").onclick = () => Object.assign(cloudView, { byRange: !cloudView.byRange }).redraw();
byId("roll").onclick = () => Object.assign(cloudView, { roll: cloudView.roll + Math.PI / 2 }).redraw();
byId("refine").onclick = () => change("refine");

(async () => {
  for (;; await pause(POLL_MS)) {
    if (state && !state.refining) continue;
    const first = !state;
    try {
      state = await read("state");
    } catch (error) {
      headline("lost", "Not connected", explain(error));
      continue;
    }
    if (first) {
      byId("views").append(...state.views.map((name) => element("option", {}, name)));
      const [x, y, z] = state.ahead;
      Object.assign(cloudView, { yaw: Math.atan2(y, x), pitch: Math.atan2(z, Math.hypot(x, y)) });
      show(0);
    }
    draw();
  }
})();
