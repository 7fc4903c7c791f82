// Each chart is drawn at its own width, so that its text keeps its size.

import { svg } from "./dom.js";

export const text = (x, y, words, anchor = "middle", more = {}) =>
  svg("text", { x, y, "text-anchor": anchor, ...more }, words);

export const chart = (label, width, height, ...parts) =>
  svg("svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": label }, parts);
