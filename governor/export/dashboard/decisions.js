// How the policy decides, for those who want to know.

import { bar, facts, html, panel } from "./dom.js";
import { capital } from "./format.js";
import { lengths, predictions } from "./periods.js";

const MOST_EXPERTS = 7;

export function decisions(device, rows, width) {
  const drawn = (chart) => (device.recent.length ? chart(device, width) : html("p", { class: "quiet" }, "No pause has ended yet."));
  const details = Object.entries(device.details).map(([key, value]) => [capital(key), value]);
  return html("div", { class: "panels" },
    panel("This pause", "What the policy has decided, and by what.", facts([...rows, ...details])),
    Object.keys(device.weights).length > 0 && panel("Experts", "The policy mixes rules, and trusts each so far.", experts(device)),
    panel("Lengths", "Recent pauses, and after how long each state pays.", drawn(lengths)),
    panel("Predictions", "Predicted (up) against true length (across). Right ones lie on the line.", drawn(predictions)));
}

function experts({ weights }) {
  const leaders = Object.entries(weights).sort((a, b) => b[1] - a[1]).slice(0, MOST_EXPERTS);
  return facts(leaders.map(([name, weight]) => [name, bar(weight, `${(weight * 100).toFixed(1)}%`)]));
}
