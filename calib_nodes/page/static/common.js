"use strict";
// Whatever comes from the server is set as text, never as markup.

// The optical frame's rx, ry, rz, tx, ty and tz.
const AXES = ["pitch", "yaw", "roll", "left", "up", "forward"];
const RETRY_MS = 1000;
const TOAST_MS = 8000;
const token = new URLSearchParams(location.search).get("token");
const byId = (id) => document.getElementById(id);
const pause = (ms) => new Promise((resume) => setTimeout(resume, ms));

function address(name, query = {}) {
  return `api/${name}?${new URLSearchParams(token ? { ...query, token } : query)}`;
}

async function request(url, options) {
  const response = await fetch(url, options);
  if (!response.ok) throw new RangeError(await response.text());
  return response;
}

async function read(name) {
  return (await request(address(name), { signal: AbortSignal.timeout?.(10000) })).json();
}

/** Gives the answer, or shows why there is none. */
async function act(name, body = {}) {
  const headers = { "Content-Type": "application/json" };
  try {
    const options = { method: "POST", headers, body: JSON.stringify(body) };
    return await (await request(address(name), options)).json();
  } catch (error) {
    toast(explain(error));
    return null;
  }
}

function explain(error) {
  return error instanceof RangeError ? error.message : "No answer: the program has ended, or the network is down.";
}

function toast(sentence) {
  const box = byId("toast");
  box.textContent = sentence;
  box.hidden = false;
  clearTimeout(box.timer);
  box.timer = setTimeout(() => (box.hidden = true), TOAST_MS);
}

function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

/** Only when the data has changed, so that no button is replaced under a finger. */
function fill(id, data, build) {
  const box = byId(id), key = JSON.stringify(data);
  if (box.shown !== key) box.replaceChildren(...build());
  box.shown = key;
}

function say(id, text) {
  if (byId(id).textContent !== text) byId(id).textContent = text;
  byId(id).hidden = !text;
}

function paragraphs(id, sentences) {
  fill(id, sentences, () => sentences.map((sentence) => element("p", {}, sentence)));
  byId(id).hidden = !sentences.length;
}

function headline(look, label, sentence) {
  document.querySelector("header").dataset.look = look;
  say("verdict", label);
  say("guidance", sentence);
}

/** The second click of a double click lands on whatever the first has put there. */
function button(label, action, properties = {}) {
  return element("button", { onclick: (event) => event.detail < 2 && action(), ...properties }, label);
}

/**
 * Gives a function that takes the wanted picture's address. There is one download at a time, and the
 * newest is next, so a slow network only lowers the rate. One that fails is tried again.
 */
function follow(onLoad) {
  let wanted = "", shown = "", busy = false;
  return async (url) => {
    wanted = url;
    if (busy) return;
    for (busy = true; wanted !== shown;) {
      const asked = wanted, image = new Image();
      const loaded = await new Promise((settle) => {
        Object.assign(image, { onload: () => settle(true), onerror: () => settle(false), src: asked });
      });
      if (loaded) onLoad(image, (shown = asked));
      else await pause(RETRY_MS);
    }
    busy = false;
  };
}
