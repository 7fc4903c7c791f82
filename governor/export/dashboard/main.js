// Fetches the status, and shows either all devices or the one named after the #.

import { zoneNote } from "./clock.js";
import { detail } from "./device.js";
import { html, patch, prose } from "./dom.js";
import { overview } from "./overview.js";
import { comeTo, recall, remember, restore } from "./place.js";
import { followPointer, forgetPicks } from "./readout.js";

const REFRESH_MS = 3000;
const BUSY = "The daemon is busy with other viewers.";
const [main, gone] = [document.querySelector("main"), document.querySelector("#gone")];
const view = recall("view", { dayCount: 7, isUnfolded: false });
let [timer, latest, seenAtMs, shown] = [0, 0, null, null];

// The daemon has answered, and its answer says why it gives no more.
class Refusal extends Error {}

async function get(path) {
  const response = await fetch(path, { signal: AbortSignal.timeout(8000) });
  if (response.status === 404) return null;
  if (response.ok) return response.json();
  const text = await response.text();
  if (response.status === 503 && text.startsWith("too many")) throw new Refusal(BUSY);
  throw response.status === 403 && text.startsWith("governor ") ? new Refusal(text) : new Error(response.statusText);
}

async function load() {
  const { hash } = location;
  const [status, device] = await Promise.all([get("api/overview"), hash && get(`api/device?name=${hash.slice(1)}`)]);
  if (device === null) status.problems.push("There is no such device.");
  return { hash, status, device };
}

function draw() {
  if (!shown || document.hidden) return;
  const { hash, status, device } = shown;
  const notices = status.problems.map((problem) => html("p", { class: "notice" }, prose(problem)));
  const empty = !status.devices.length && html("p", { class: "panel" }, "No devices yet.");
  const zone = status.devices.length > 0 && zoneNote(device || status.devices[0]);
  const notes = [...(device ? [] : status.notes), zone].map((note) => note && html("p", { class: "quiet note" }, prose(note)));
  const content = device ? detail(device, status, { ...view, width: Math.max(main.clientWidth, 240) }, draw) : overview(status, draw);
  comeTo(hash);
  patch(main, html("main", {}, html("div", {}, notices, empty), html("div", {}, content), html("div", {}, notes)));
  restore(!main.querySelector(".looking"));
}

function age() {
  const minutes = Math.floor((Date.now() - seenAtMs) / 60000);
  return ` This is how things stood ${minutes ? `${minutes} min` : "a moment"} ago.`;
}

async function refresh() {
  clearTimeout(timer);
  if (document.hidden) return; // A tab that nobody sees must not keep the daemon busy.
  const turn = ++latest;
  let trouble = "The daemon is not answering.";
  const news = await load().catch((error) => {
    if (error instanceof Refusal) trouble = error.message;
  });
  if (turn !== latest) return;
  timer = setTimeout(refresh, REFRESH_MS);
  if (news) [shown, seenAtMs] = [news, Date.now()];
  gone.textContent = news ? "" : `${trouble}${seenAtMs ? age() : ""}`;
  gone.hidden = Boolean(news);
  main.classList.toggle("stale", !news);
  draw();
}

main.addEventListener("click", (event) => {
  if (event.target.dataset.days) view.dayCount = Number(event.target.dataset.days);
  else if (event.target.matches("summary")) view.isUnfolded = !view.isUnfolded;
  else return;
  event.preventDefault();
  remember("view", view);
  draw();
});
followPointer(main, draw);
addEventListener("hashchange", () => {
  forgetPicks();
  refresh();
});
addEventListener("resize", draw);
document.addEventListener("visibilitychange", refresh);
refresh();
