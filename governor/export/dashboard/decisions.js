// How the policy decides, for those who want to know.

import { bar, facts, html, panel } from "./dom.js";
import { capital, counted, duration, kwh } from "./format.js";
import { lengths, predictions } from "./periods.js";

const nothing = (words) => html("p", { class: "quiet" }, words);

export function decisions(device, width) {
  const drawn = (chart) => (device.recent.length ? chart(device, width) : nothing("No period has ended yet."));
  return html("div", { class: "panels" },
    panel("This period", "What the policy decided, and by what.", plan(device)),
    Object.keys(device.weights).length > 0 && panel("Experts", "Their weights in the policy.", experts(device)),
    panel("Lengths", "Recent periods against the times at which each state pays.", drawn(lengths)),
    panel("Predictions", "Predicted (up) against true length (across). Right ones lie on the line.", drawn(predictions)));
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
    ...device.wear.map(({ state, left, per_day: limit }) =>
      [`Budget for ${state}`, `${Math.max(Math.floor(left + 1e-6), 0)} left, of ${limit} a day`]),
    ...Object.entries(device.details).map(([key, value]) => [capital(key), value]),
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
  return [
    ["In hand against the timeout", `${counted(promise.credit_spin_ups, "spin-ups")}, ${kwh(promise.credit_joules)}`],
    ...(promise.not_kept ? [["Promise not kept", `because of ${promise.not_kept}`]] : []),
  ];
}

function experts({ weights }) {
  const leaders = Object.entries(weights).sort((a, b) => b[1] - a[1]).slice(0, 7);
  return facts(leaders.map(([name, weight]) => [name, bar(weight, `${(weight * 100).toFixed(1)}%`)]));
}
