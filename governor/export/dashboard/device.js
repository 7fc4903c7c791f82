// One device in detail.

import { decisions } from "./decisions.js";
import { facts, html, named, panel, path, prose } from "./dom.js";
import { month } from "./month.js";
import { answers, state, verdict } from "./overview.js";
import { withReadout } from "./readout.js";
import { arrivals, reportsOn, sourceList } from "./sources.js";
import { axis, legend, strip } from "./strip.js";
import { week } from "./week.js";

const TAGS = { observe: "only observed", simulated: "simulated" };
const ESTIMATES = "Costs are estimates, for as long as each goes on as it does now.";

// `width` is the page's. The panels stand abreast where there is room, as in style.css.
export function detail(device, prices, { width, dayCount, isUnfolded }, redraw) {
  const inside = (abreast) => (width >= 868 ? (width + 12) / abreast - 12 : width) - 34;
  const tag = TAGS[device.summary.account];
  const hasUses = device.is_disk || device.is_host;
  const [report] = hasUses ? reportsOn([device.name], redraw) : [];
  const sections = (topic) => device.worded.filter((section) => section.topic === topic);
  const told = (topic, ...more) => sections(topic).map(({ title, rows }) => panel(title, null, facts(rows), ...more));
  const passed = sections("other jobs").map(({ title, rows }) => html("p", { class: "quiet passed" }, `${title}: ${rows[0][1]}.`));
  return [
    html("a", { class: "quiet back", href: "#" }, "← All devices"),
    html("div", { class: "title" }, html("h1", {}, named(device.name)),
      device.known_as && html("span", { class: "tag" }, path(device.known_as)), tag && html("span", { class: "tag" }, tag)),
    verdict(device.summary),
    html("div", {}, device.problem && html("p", { class: "notice" }, prose(device.problem))),
    html("div", { class: "answers three" }, answers(device.summary)),
    html("div", { class: "panel day" },
      html("p", {}, state(device)), html("p", { class: "reason" }, prose(device.reason)),
      axis(device), withReadout(strip(device)), legend([device])),
    hasUses && panel("What keeps it awake", [ESTIMATES, " ", report?.worded.counted_over], sourceList(report)),
    device.host && html("div", { class: "panels" }, panel("What it costs you", null, arrivals(report)), told("jobs", passed)),
    month(device, prices, dayCount, inside(3)),
    html("div", { class: "panels" }, week(device, inside(2)), told("wakes")),
    told("figures"),
    html("details", isUnfolded ? { open: "" } : {},
      html("summary", {}, "How it decides"), isUnfolded && decisions(device, sections("decisions")[0].rows, inside(2))),
  ];
}
