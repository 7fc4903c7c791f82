// One device in detail.

import { decisions } from "./decisions.js";
import { facts, html, panel } from "./dom.js";
import { clock, count, duration, kwh, kwhAndMoney, percent } from "./format.js";
import { daily, week } from "./history.js";
import { jobs } from "./jobs.js";
import { answers, state } from "./overview.js";
import { arrivals, reportsOn, sourceList } from "./sources.js";
import { axis, legend, strip } from "./strip.js";

const TAGS = { observe: "only observed", simulated: "simulated" };

// `width` is the page's. The panels stand abreast where there is room, as in style.css.
export function detail(device, prices, { width, dayCount, isUnfolded }, redraw) {
  const inside = (abreast) => (width >= 868 ? (width + 12) / abreast - 12 : width) - 34;
  const tag = TAGS[device.summary.account];
  const hasUses = device.is_disk || device.is_host;
  const [report] = hasUses ? reportsOn([device.name], redraw) : [];
  return [
    html("a", { class: "quiet back", href: "#" }, "← All devices"),
    html("div", { class: "title" }, html("h1", {}, device.name), tag && html("span", { class: "tag" }, tag)),
    html("p", { class: "verdict" }, device.summary.verdict),
    device.problem && html("p", { class: "notice" }, device.problem),
    html("div", { class: "answers three" }, answers(device.summary, [device], prices)),
    html("div", { class: "panel day" },
      html("p", {}, state(device), device.plan.length > 0 && html("small", {}, `Next: ${device.reason}.`)),
      axis(device.now_s), strip(device), legend([device])),
    hasUses &&
      panel("What keeps it awake", `${report ? `Over the last ${duration(report.watched_s)}. ` : ""}Costs are estimates, for as long as each goes on as it does now.`, sourceList(report, prices)),
    device.host && html("div", { class: "panels" }, panel("What it costs you", null, arrivals(report, prices)), jobs(device)),
    month(device, prices, dayCount, inside(3)),
    html("div", { class: "panels" },
      panel("The week", "Blue hours are asleep, and orange ones awake.", week(device, inside(2))),
      panel("The last wakes", null, wakes(device))),
    html("details", isUnfolded ? { open: "" } : {},
      html("summary", {}, "How it decides"), isUnfolded && decisions(device, inside(2))),
  ];
}

function month(device, prices, dayCount, width) {
  const days = device.days.slice(-dayCount);
  const sumOf = (figure) => days.reduce((total, each) => total + figure(each), 0);
  const sum = (key) => sumOf((each) => each[key]);
  const unasked = (side) => (each) => Math.max(each[`${side}spin_ups`] - each[`${side}asked_spin_ups`], 0);
  const [ours, theirs] = [unasked(""), unasked("baseline_")];
  const asked = sum("asked_spin_ups") ? `, and ${count(sum("asked_spin_ups"))} that you asked for` : "";
  const { baseline, wear } = device.summary;
  const choice = (number) => html("button", { "data-days": number, "aria-pressed": number === dayCount }, `${number} days`);
  const drawn = (title, total, how) => panel(title, total, daily(title, days, width, how));
  const share = (key) => (each) => Math.min(each[key] / each.watched_s, 1);
  const overall = (key) => percent(sum(key) / (sum("watched_s") || 1));
  const inKwh = (key) => (each) => each[key] / 3.6e6;
  return [
    html("div", { class: "title range" }, html("h2", {}, "Day by day"),
      html("p", { class: "legend" }, html("span", {}, html("i", { class: "key theirs" }), baseline)), choice(7), choice(30)),
    html("div", { class: "panels three" },
      drawn("Time asleep", `${overall("asleep_s")}, against ${overall("baseline_asleep_s")}`,
        { ours: share("asleep_s"), theirs: share("baseline_asleep_s"), show: percent, least: 1 }),
      drawn(wear === "wakes" ? "Wakes" : "Spin-ups", `${count(sumOf(ours))}, against ${count(sumOf(theirs))}${asked}`,
        { ours, theirs, show: count, least: 2 }),
      drawn("Estimated energy, kWh", `${kwhAndMoney(sum("joules"), prices)}, against ${kwh(sum("baseline_joules"))}`,
        { ours: inKwh("joules"), theirs: inKwh("baseline_joules"), show: (value) => `${Number(value.toPrecision(2))}` })),
  ];
}

function wakes({ wakes: all, states, words }) {
  const cause = ({ state: from, best_guess: guess }) =>
    `${guess ?? "cause not known"}${from === states.at(-1) ? "" : `, from ${words[from] ?? from}`}`;
  return all.length ? facts(all.slice(0, 7).map((each) => [clock(each.at_s), cause(each)])) : html("p", { class: "quiet" }, "None yet.");
}
