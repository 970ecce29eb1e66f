// Keeps a page up to date, and sends its forms. The server draws and escapes all that is shown.
"use strict";

const PAUSE_MS = 1000; // the least time between two refreshes
const POLL_MS = 3000; // for a page that has no network to watch
const NARROW = matchMedia("(max-width: 700px)");

const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
const drawn = new Map(); // each live part's HTML, as the server last sent it

// The server needs the time zone and the width to cut a calendar, or to lay out a map.
function tellScreen() {
  const zone = Intl.DateTimeFormat().resolvedOptions().timeZone;
  const screen = `${NARROW.matches ? "narrow" : "wide"} ${zone}`;
  const cookie = `cac_screen=${encodeURIComponent(screen)}`;
  document.cookie = `${cookie}; path=/; max-age=31536000; samesite=lax`;
  return document.cookie.includes(cookie) ? screen : null;
}

function sayAway(text) {
  const banner = document.getElementById("away");
  banner.textContent = text;
  banner.hidden = !text;
  document.body.classList.toggle("stale", Boolean(text));
}

// A part is left alone while someone types or clicks in it, or waits for one of its forms.
function isInUse(part) {
  if (part.querySelector("input:focus, select:focus, :active, [aria-busy]")) return true;
  return [...part.querySelectorAll("input")].some((input) => input.value !== input.defaultValue);
}

async function refresh() {
  tellScreen();
  let response, page;
  try {
    response = await fetch(location.href);
    page = new DOMParser().parseFromString(await response.text(), "text/html");
  } catch {
    return sayAway("The console's server is away. This page is out of date until it is back.");
  }
  const isSameView = page.body.dataset.view === document.body.dataset.view;
  if (!isSameView && (response.status >= 500 || response.status === 429)) {
    return sayAway("The controller is away. This page is out of date until it is back.");
  }
  if (!isSameView) return location.reload();
  sayAway("");
  Object.assign(document.body.dataset, page.body.dataset);
  for (const fresh of page.querySelectorAll("[data-live]")) {
    const part = document.getElementById(fresh.id);
    if (part && drawn.get(fresh.id) !== fresh.innerHTML && !isInUse(part)) {
      drawn.set(fresh.id, fresh.innerHTML);
      const focused = [...part.querySelectorAll("a, button")].indexOf(document.activeElement);
      part.replaceChildren(...fresh.childNodes);
      const same = part.querySelectorAll("a, button")[focused];
      if (!same?.closest("[method=post]")) same?.focus({ preventScroll: true });
    }
  }
}

// A hidden tab gives up its connection, of which a browser allows a server only six.
async function nextChange() {
  const hidden = new AbortController();
  const giveUp = () => hidden.abort();
  document.addEventListener("visibilitychange", giveUp);
  const url = document.body.dataset.changes;
  if (!url) await sleep(POLL_MS);
  else if (!document.hidden && !document.body.classList.contains("stale")) {
    await fetch(url, { signal: hidden.signal }).catch(() => {});
  }
  document.removeEventListener("visibilitychange", giveUp);
  while (document.hidden) await sleep(PAUSE_MS / 4);
}

async function follow() {
  for (;;) {
    await nextChange();
    const began = performance.now();
    await refresh();
    await sleep(Math.max(PAUSE_MS, 4 * (performance.now() - began)));
  }
}

async function send(form, submitter) {
  const output = form.querySelector("output");
  const body = new FormData(form, submitter);
  form.setAttribute("aria-busy", "true");
  output.textContent = "Working …";
  try {
    const response = await fetch(form.getAttribute("action"), { method: "POST", body });
    const next = response.headers.get("Location");
    if (next === "") return location.reload();
    if (next) return location.assign(next);
    if (response.headers.get("Content-Type")?.startsWith("text/html")) {
      output.innerHTML = await response.text();
    } else {
      output.textContent = await response.text();
    }
  } catch {
    output.textContent = "There was no answer. Look whether it took effect before you repeat it.";
  }
  form.removeAttribute("aria-busy");
}

document.addEventListener("submit", (event) => {
  const form = event.target;
  if (form.getAttribute("method") !== "post") return;
  event.preventDefault();
  if (!form.hasAttribute("aria-busy") && (!form.dataset.ask || confirm(form.dataset.ask))) {
    send(form, event.submitter);
  }
});

// A preview, or an offer, holds only for what the form said when it was made.
function forgetAnswer(field) {
  if (!field.form?.hasAttribute("aria-busy")) field.form?.querySelector("output")?.replaceChildren();
}

document.addEventListener("input", ({ target }) => {
  forgetAnswer(target);
  if (target.id === "start") document.getElementById("bar").value = "";
});

document.addEventListener("change", ({ target }) => {
  const isComplete = target.type !== "datetime-local"; // which changes with each digit
  if (isComplete && target.form?.hasAttribute("data-on-change")) target.form.requestSubmit();
});

document.addEventListener("click", ({ target }) => {
  const bar = target.closest("[data-start]");
  if (bar) {
    const start = document.getElementById("start");
    start.value = bar.dataset.start;
    document.getElementById("bar").value = bar.value;
    forgetAnswer(start);
  }
});

// Arrow keys move along a row of cells or bars, which is one stop for the tab key.
document.addEventListener("keydown", ({ key, target }) => {
  if (!target.matches(".cells button, .free button")) return;
  if (key === "ArrowLeft") target.previousElementSibling?.focus();
  if (key === "ArrowRight") target.nextElementSibling?.focus();
});

// What was typed for a booking outlasts a change of its ends, or of the time shown.
const kept = [...document.querySelectorAll("[data-kept]")];
const before = JSON.parse(sessionStorage.getItem("kept") ?? "{}");
for (const field of kept) field.value = before[field.name] ?? field.value;
addEventListener("pagehide", () => {
  const typed = Object.fromEntries(kept.map((field) => [field.name, field.value]));
  sessionStorage.setItem("kept", JSON.stringify(typed));
});

NARROW.addEventListener("change", refresh);
for (const part of document.querySelectorAll("[data-live]")) drawn.set(part.id, part.innerHTML);
const [told, known] = [tellScreen(), document.body.dataset.screen];
if (told && known !== undefined && known !== told) location.reload();
else follow();
