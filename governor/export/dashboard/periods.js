// Charts of one device's recent periods.

import { chart, text } from "./chart.js";
import { svg } from "./dom.js";
import { counted, depth, duration } from "./format.js";
import { mark, withReadout } from "./readout.js";

const TICKS_S = [0.001, 0.01, 0.1, 1, 10, 60, 600, 3600, 21600, 86400, 864000];
const HEIGHT = 210;

// Seconds to pixels on a logarithmic axis that covers `values`.
function logScale(values, from, to) {
  const low = Math.max(Math.min(...values.filter((value) => value > 0)) / 1.5, 1e-3);
  const high = Math.max(...values, low) * 1.5;
  const scale = (value) => from + ((to - from) * Math.log(Math.max(value, low) / low)) / Math.log(high / low);
  const ticks = TICKS_S.filter((tick) => tick >= low && tick <= high);
  const stride = Math.ceil((ticks.length * 38) / Math.abs(to - from));
  return Object.assign(scale, { ticks: ticks.filter((_, index) => index % stride === 0) });
}

export function lengths({ recent, break_even_s: breakEvens, states, words }, width) {
  const marks = Object.entries(breakEvens);
  const x = logScale([...recent.map((period) => period.idle_s), ...Object.values(breakEvens)], 0, width);
  const [floor, binWidth] = [HEIGHT - 20, width / 36];
  const bins = new Map();
  for (const { idle_s } of recent) {
    const bin = Math.floor(x(idle_s) / binWidth);
    bins.set(bin, [...(bins.get(bin) ?? []), idle_s]);
  }
  const unit = (floor - 14 * marks.length - 6) / Math.max(...[...bins.values()].map((lengthsS) => lengthsS.length));
  const bars = [...bins].sort(([a], [b]) => a - b).map(([bin, lengthsS]) => {
    const [count, span] = [lengthsS.length, new Set([Math.min(...lengthsS), Math.max(...lengthsS)].map(duration))];
    const best = marks.findLast(([, afterS]) => x(afterS) <= (bin + 0.5) * binWidth)?.[0];
    const box = { x: bin * binWidth, y: floor - count * unit, width: binWidth - 1, height: count * unit };
    return svg("rect", { ...box, class: depth(states, best), ...mark(bin, `${counted(count, "pauses")} of ${[...span].join(" to ")}`) });
  });
  return withReadout(chart("Lengths of pauses", width, HEIGHT,
    svg("line", { x1: 0, x2: width, y1: floor, y2: floor }), bars,
    x.ticks.map((tick) => text(x(tick), HEIGHT - 4, duration(tick))),
    marks.map(([state, afterS], index) => {
      const [side, anchor] = x(afterS) > width * 0.65 ? [-4, "end"] : [4, "start"];
      return [
        svg("line", { class: "mark", x1: x(afterS), x2: x(afterS), y1: 14 * index, y2: floor }),
        text(x(afterS) + side, 14 * index + 10, `${words[state]} ${duration(afterS)}`, anchor, { class: "mark" }),
      ];
    })));
}

export function predictions({ recent, break_even_s: breakEvens }, width) {
  const periods = recent.filter((period) => period.predicted_s !== null);
  const values = [...periods.flatMap((p) => [p.idle_s, p.predicted_s]), ...Object.values(breakEvens)];
  const [left, floor] = [44, HEIGHT - 20];
  const [x, y] = [logScale(values, left, width), logScale(values, floor, 0)];
  return chart("Predictions against true lengths", width, HEIGHT,
    x.ticks.map((tick) => [
      svg("line", { x1: x(tick), x2: x(tick), y1: 0, y2: floor }),
      text(x(tick), HEIGHT - 4, duration(tick)),
    ]),
    y.ticks.map((tick) => [
      svg("line", { x1: left, x2: width, y1: y(tick), y2: y(tick) }),
      text(left - 5, y(tick) + 4, duration(tick), "end"),
    ]),
    svg("line", { class: "mark", x1: left, x2: width, y1: floor, y2: 0 }),
    periods.map((period) => svg("circle", { cx: x(period.idle_s), cy: y(period.predicted_s), r: 3 })));
}
