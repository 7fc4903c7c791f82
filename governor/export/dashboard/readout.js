// A finger cannot hover. So below each chart a line tells the value that was last pointed at.

import { html } from "./dom.js";

const HINT = "Touch or point at the chart to read it.";
const STEPS = { ArrowLeft: -1, ArrowRight: 1 };
const picked = new Map();

// A mark's `key` has to stay the same from one refresh to the next.
export const mark = (key, says) => ({ "data-mark": key, "data-says": says });

export function withReadout(drawing) {
  const name = drawing.getAttribute("aria-label");
  const chosen = marksIn(drawing).find((each) => each.dataset.mark === picked.get(name));
  chosen?.classList.add("picked");
  return html("div", { class: "chart", tabindex: 0, role: "group", "aria-label": name, "data-chart": name },
    drawing, html("p", { class: "readout", "aria-live": "polite" }, chosen?.dataset.says ?? (marksIn(drawing).length ? HINT : "")));
}

export const forgetPicks = () => picked.clear();

export function followPointer(root, redraw) {
  const pick = (chart, choice) => {
    if (!choice || picked.get(chart.dataset.chart) === choice.dataset.mark) return;
    picked.set(chart.dataset.chart, choice.dataset.mark);
    redraw();
  };
  const point = (event) => {
    const chart = event.target.closest(".chart");
    if (chart) pick(chart, nearest(marksIn(chart), event));
  };
  root.addEventListener("pointerdown", point);
  root.addEventListener("pointermove", point);
  root.addEventListener("keydown", (event) => {
    if (!event.target.matches(".chart") || !(event.key in STEPS) || event.altKey || event.metaKey) return;
    const marks = marksIn(event.target);
    const index = marks.findIndex((each) => each.matches(".picked"));
    pick(event.target, index < 0 ? marks.at(-1) : marks[index + STEPS[event.key]]);
    event.preventDefault();
  });
}

const marksIn = (node) => [...node.querySelectorAll("[data-mark]")];

// A mark may be narrower than a finger. Sideways counts for more, since a bar may be low.
function nearest(marks, { clientX: x, clientY: y }) {
  const distance = (each) => {
    const { left, right, top, bottom } = each.getBoundingClientRect();
    return 100 * Math.max(left - x, x - right, 0) + Math.max(top - y, y - bottom, 0);
  };
  return marks.map((each) => [distance(each), each]).sort(([a], [b]) => a - b)[0]?.[1];
}
