// One device's week, hour by hour.

import { chart, text } from "./chart.js";
import { date, dayNumber, hourOfDay, localS, timeOfDay, weekday } from "./clock.js";
import { html, panel, svg } from "./dom.js";
import { DAY_S, percent, supposed } from "./format.js";
import { mark, withReadout } from "./readout.js";

const [LEFT, ROW_HEIGHT] = [40, 20];
// Orange and blue would mix to a grey, so there are four plain shades. Each holds up to its share asleep.
const SHADES = [[0.1, "awake", "awake"], [0.5, "rather-awake", "mostly awake"], [0.9, "rather-asleep", "mostly asleep"], [Infinity, "asleep", "asleep"]];

export function week(device, width) {
  const [step, today] = [(width - LEFT) / 24, dayNumber(localS(device, device.now_s))];
  const box = (row, hour) => ({ x: LEFT + hour * step, y: row * ROW_HEIGHT, width: step - 2, height: ROW_HEIGHT - 2, rx: 2 });
  const rows = Array.from({ length: 7 }, (_, row) => [
    text(LEFT - 6, row * ROW_HEIGHT + 13, weekday((today - 6 + row) * DAY_S), "end"),
    Array.from({ length: 24 }, (_, hour) => svg("rect", { ...box(row, hour), class: "unseen" })),
  ]);
  const cells = device.hours.toSorted(([a], [b]) => a - b).map(([atS, share]) => {
    const then = localS(device, atS);
    const [row, [, shade]] = [6 - (today - dayNumber(then)), SHADES.find(([most]) => share < most)];
    const says = `${weekday(then)} ${date(then)}, the hour from ${timeOfDay(then)}: ${supposed(device, "asleep")} ${percent(share)}`;
    return row >= 0 && svg("rect", { ...box(row, hourOfDay(then)), class: `hour ${shade}`, ...mark(atS, says) });
  });
  const labels = [0, 6, 12, 18].map((hour) => text(LEFT + hour * step, 7 * ROW_HEIGHT + 12, `${hour}:00`.padStart(5, "0"), "start"));
  const key = (shade, words) => html("span", {}, html("i", { class: `key square ${shade}` }), words);
  return panel("The week", device.mode === "observe" && "As it would have been with governor.",
    withReadout(chart("The week, hour by hour", width, 7 * ROW_HEIGHT + 16, rows, cells, labels)),
    html("p", { class: "legend" }, SHADES.map(([, shade, words]) => key(shade, words)), key("unseen", "not watched")));
}
