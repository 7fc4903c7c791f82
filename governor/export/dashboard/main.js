// Fetches the status, and shows either all devices or the one named after the #.

import { detail } from "./device.js";
import { html, patch } from "./dom.js";
import { overview } from "./overview.js";

const REFRESH_MS = 3000;
const BUSY = "The daemon is busy with other viewers.";
const [main, gone] = [document.querySelector("main"), document.querySelector("#gone")];
const view = { dayCount: 7, isUnfolded: false };
let [timer, latest, seenAt, shown] = [0, 0, null, null];

async function get(path) {
  const response = await fetch(path, { signal: AbortSignal.timeout(8000) });
  if (response.status === 404) return null;
  if (!response.ok) throw new Error(response.status === 503 && (await response.text()).startsWith("too many") ? BUSY : response.statusText);
  return response.json();
}

async function load() {
  const [status, device] = await Promise.all([
    get("api/overview"),
    location.hash && get(`api/device?name=${location.hash.slice(1)}`),
  ]);
  if (device === null) status.problems.push("There is no such device.");
  return { status, device };
}

function draw() {
  if (!shown || document.hidden) return;
  const { status, device } = shown;
  const notices = status.problems.map((problem) => html("p", { class: "notice" }, problem));
  const empty = !status.devices.length && html("p", { class: "panel" }, "No devices yet.");
  const content = device ? detail(device, status, { ...view, width: Math.max(main.clientWidth, 240) }, draw) : overview(status, draw);
  patch(main, html("main", {}, html("div", {}, notices, empty), content));
}

async function refresh() {
  clearTimeout(timer);
  if (document.hidden) return; // a tab that nobody sees must not keep the daemon busy
  const turn = ++latest;
  let trouble = "The daemon is not answering.";
  const news = await load().catch((error) => {
    if (error.message === BUSY) trouble = BUSY;
  });
  if (turn !== latest) return;
  timer = setTimeout(refresh, REFRESH_MS);
  if (news) [shown, seenAt] = [news, new Date()];
  const since = seenAt ? ` This is how things stood at ${seenAt.toLocaleTimeString()}.` : "";
  gone.textContent = news ? "" : `${trouble}${since}`;
  gone.hidden = Boolean(news);
  main.classList.toggle("stale", !news);
  draw();
}

main.addEventListener("click", (event) => {
  if (event.target.dataset.days) view.dayCount = Number(event.target.dataset.days);
  else if (event.target.matches("summary")) view.isUnfolded = !view.isUnfolded;
  else return;
  event.preventDefault();
  draw();
});
addEventListener("hashchange", () => refresh().then(() => scrollTo(0, 0)));
addEventListener("resize", draw);
document.addEventListener("visibilitychange", refresh);
refresh();
