"use strict";
// Whatever comes from the server is set as text, never as markup.

const AXES = [
  ["rx", "pitch"], ["ry", "yaw"], ["rz", "roll"],
  ["tx", "sideways"], ["ty", "height"], ["tz", "forward"],
];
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

function headline(verdict, label, sentence) {
  document.querySelector("header").dataset.verdict = verdict;
  byId("verdict").textContent = label;
  if (byId("guidance").textContent !== sentence) byId("guidance").textContent = sentence;
}

/** One download at a time, and the newest next: a slow network only lowers the rate. */
function follow(image) {
  let wanted = "", asked = "", busy = false;
  const next = () => {
    busy = wanted !== asked;
    if (busy) image.src = asked = wanted;
  };
  image.addEventListener("load", next);
  image.addEventListener("error", next);
  return (url) => {
    wanted = url;
    if (!busy) next();
  };
}
