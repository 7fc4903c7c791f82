// One device in detail.

import { lengths, predictions, timeline } from "./charts.js";
import { bar, dot, facts, html } from "./dom.js";
import { duration, savedVerb, stateColour } from "./format.js";
import { now, tag, tiles, wake, wear } from "./overview.js";

const panel = (title, note, body, size = "") =>
  html("section", { class: `panel ${size}` }, html("h3", {}, title), html("small", {}, note), body);

const nothing = (words) => html("p", { class: "quiet" }, words);

// `width` is the page's. The panels stand two abreast where there is room, as in style.css.
export function detail(device, status, width) {
  const [wide, half] = [width - 34, (width >= 844 ? (width - 12) / 2 : width) - 34];
  const drawn = (chart) => (device.recent.length ? chart(device, half) : nothing("No period has ended yet."));
  const legend = device.states.map((name) => html("span", {}, dot(stateColour(device.states, name)), name));
  const wakes = device.wakes.length ? facts(device.wakes.slice(0, 8).map(wake)) : nothing("None yet.");
  return [
    html("a", { class: "quiet", href: "#" }, "← All devices"),
    html("div", { class: "title" }, html("h1", {}, device.name), tag(device)),
    now(device),
    html("div", { class: "panels" },
      html("div", { class: "wide" }, tiles([device], savedVerb(device), status)),
      panel("Timeline", "Idle time by state. Gaps are activity.",
        [timeline(device, wide), html("p", { class: "legend quiet" }, legend)], "wide"),
      panel("This period", "What the policy decided, and by what.", plan(device)),
      panel("Experts", "Their weights in the policy.", experts(device)),
      panel("Lengths", "Recent periods against the times at which each state pays.", drawn(lengths)),
      panel("Predictions", "Predicted (up) against true length (across). Right ones lie on the line.", drawn(predictions)),
      panel("Wakes", device.mode === "control" ? "The latest first." : "Those that it would have had.", wakes, "wide")),
  ];
}

function plan(device) {
  const steps = device.plan.map(({ state, at_s, guard }) => [
    `Enter ${state}`,
    [at_s === null ? "never" : `after ${duration(at_s)}`, guard && html("small", {}, ` · held: ${guard.detail}`)],
  ]);
  return facts([
    ["Policy", `${device.policy}, against ${device.baseline}`],
    ["Predictor", device.predictor],
    ...outlook(device),
    ...promise(device),
    ...(device.running?.steps ?? []).map(([atS, state]) => [`Entered ${state}`, `after ${duration(atS)}`]),
    ...steps,
    ...wear(device),
    ...Object.entries(device.details).map(([key, value]) => [key[0].toUpperCase() + key.slice(1), value]),
  ]);
}

function outlook({ forecast }) {
  if (!forecast || forecast.chance === null) return [];
  const [low, high] = forecast.likely_more_s.map((seconds) => seconds && duration(seconds));
  return [
    [`Stays idle for ${duration(forecast.pays_after_s)}`, `${Math.round(forecast.chance * 100)}%`],
    ...(low ? [["Likely to last", high ? `${low} to ${high} more` : `over ${low} more`]] : []),
  ];
}

function promise({ promise }) {
  if (!promise) return [];
  const wattHours = (promise.credit_joules / 3600).toFixed(1);
  return [["In hand against the timeout", `${promise.credit_spin_ups} spin-ups, ${wattHours} Wh`]];
}

function experts({ weights, policy }) {
  const leaders = Object.entries(weights).sort((a, b) => b[1] - a[1]).slice(0, 7);
  if (!leaders.length) return nothing(`${policy} has no experts.`);
  return facts(leaders.map(([name, weight]) => [name, bar(weight, `${(weight * 100).toFixed(1)}%`)]));
}
