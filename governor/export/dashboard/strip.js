// The last 24 hours of a device. A state shows by its height as well as by its colour.

import { localS, recently, timeOfDay } from "./clock.js";
import { html, svg } from "./dom.js";
import { capital, DAY_S, depth, duration, HOUR_S, supposed } from "./format.js";
import { mark } from "./readout.js";

const [HEIGHT, HEIGHTS] = [26, { awake: 18, dozing: 12, asleep: 7 }];
const QUARTER_HOUR_S = HOUR_S / 4;
const CROWDED = "Where changes come thick, neighbours are drawn as one. The time in each state stays right.";

const place = (atS, nowS) => Math.min(Math.max(100 * (1 - (nowS - atS) / DAY_S), 0), 100);

// Every zone is a whole number of quarter hours from UTC.
function ticksS(device) {
  const lastS = Math.floor(device.now_s / QUARTER_HOUR_S) * QUARTER_HOUR_S;
  const quartersS = Array.from({ length: DAY_S / QUARTER_HOUR_S }, (_, back) => lastS - QUARTER_HOUR_S * back);
  return quartersS.filter((atS) => localS(device, atS) % (6 * HOUR_S) === 0);
}

export function axis(device) {
  const left = (atS) => place(atS, device.now_s);
  return html("div", { class: "axis", "aria-hidden": true },
    ticksS(device).filter((atS) => left(atS) > 6 && left(atS) < 92).map((atS) =>
      html("span", { class: left(atS) > 80 ? "late" : "", style: { left: `${left(atS)}%` } }, timeOfDay(localS(device, atS)))),
    html("span", {}, "now"));
}

export function strip(device) {
  const { changes, wakes_s: wakesS, now_s: nowS, states, words } = device;
  const at = (atS) => `${place(atS, nowS)}%`;
  const stretches = changes.map(([sinceS, state], index) => {
    const [fromS, toS] = [Math.max(sinceS, nowS - DAY_S), changes[index + 1]?.[0] ?? nowS];
    const [kind, width] = [depth(states, state), place(toS, nowS) - place(fromS, nowS)];
    if (state === null || width <= 0) return null;
    const box = { x: at(fromS), y: HEIGHT - HEIGHTS[kind], width: `${Math.max(width, 0.15)}%`, height: HEIGHTS[kind] };
    const says = `${capital(supposed(device, words[state] ?? state))} for ${duration(toS - fromS)} from ${recently(device, fromS)}`;
    return svg("rect", { ...box, class: kind, ...mark(sinceS, says) });
  });
  return svg("svg", { class: "strip", height: HEIGHT, role: "img", "aria-label": "The last 24 hours" },
    svg("line", { x1: 0, x2: "100%", y1: HEIGHT - 0.5, y2: HEIGHT - 0.5 }),
    ticksS(device).map((atS) => svg("line", { x1: at(atS), x2: at(atS), y1: 0, y2: HEIGHT })),
    stretches,
    wakesS.map((atS) => svg("circle", { class: "wake", cx: at(atS), cy: 3.5, r: 2 })));
}

export function legend(devices) {
  const [{ states, words }] = devices;
  const alike = { mode: devices.every((device) => device.mode === "observe") && "observe" };
  const key = (kind, text) => html("span", {}, html("i", { class: `key ${kind}` }), text);
  const dozing = new Set(devices.flatMap((device) => device.states.slice(1, -1).map((state) => device.words[state])));
  const hasGap = ({ changes, now_s: nowS }) => !changes.length || changes[0][0] > nowS - DAY_S || changes.some(([, state]) => state === null);
  return html("p", { class: "legend" },
    key("awake", supposed(alike, words[states[0]])),
    dozing.size > 0 && key("dozing", supposed(alike, [...dozing].join(" or "))),
    key("asleep", supposed(alike, "asleep")),
    key("wake", alike.mode ? "would have woken" : "woke"),
    devices.some(hasGap) && html("span", {}, "blank: not watched"),
    devices.some((device) => device.is_crowded) && html("span", {}, CROWDED));
}
