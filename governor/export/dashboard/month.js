// One device day by day, against its baseline. A day under an earlier baseline is compared with nothing.

import { chart, text } from "./chart.js";
import { isoDate } from "./clock.js";
import { html, panel, svg } from "./dom.js";
import { capital, count, inWh, percent, supposed, wh, whAndMoney } from "./format.js";
import { mark, withReadout } from "./readout.js";

const [HEIGHT, TOP, FLOOR, LEFT] = [150, 8, 130, 40];

const sumOf = (days, figure) => days.reduce((total, each) => total + figure(each), 0);
const field = (key) => (each) => each[key];
const unasked = (side) => (each) => Math.max(each[`${side}spin_ups`] - each[`${side}asked_spin_ups`], 0);

export function month(device, prices, dayCount, width) {
  const days = device.days.slice(-dayCount);
  const watched = days.filter((each) => each.watched_s > 0);
  const compared = watched.filter((each) => each.is_compared);
  const [counted, { baseline, wear }] = [compared.length ? compared : watched, device.summary];
  const total = (figure) => sumOf(counted, figure);
  const against = (ours, theirs) => (compared.length ? `${ours}, against ${theirs}` : watched.length ? ours : "Nothing yet");
  const overall = (key) => percent(total(field(key)) / (total(field("watched_s")) || 1));
  const share = (key) => (each) => Math.min(each[key] / each.watched_s, 1);
  const asked = total(field("asked_spin_ups"));
  const drawn = (title, caption, how) => panel(title, caption, withReadout(daily(title, days, width, how)));
  const choice = (number) => html("button", { "data-days": number, "aria-pressed": number === dayCount }, `${number} days`);
  return [
    html("div", { class: "title range" }, html("h2", {}, "Day by day"),
      html("p", { class: "legend" }, html("span", {}, html("i", { class: "key ours" }), supposed(device, "with governor")),
        html("span", {}, html("i", { class: "key theirs" }), baseline)),
      choice(7), choice(30)),
    html("p", { class: "quiet changed" }, compared.length < watched.length && changeNote(compared)),
    html("div", { class: "panels three" },
      drawn("Time asleep", against(overall("asleep_s"), overall("baseline_asleep_s")),
        { ours: share("asleep_s"), theirs: share("baseline_asleep_s"), show: percent, least: 1 }),
      drawn(capital(wear), against(count(total(unasked(""))), count(total(unasked("baseline_")))) + (asked ? `, and ${count(asked)} that you asked for` : ""),
        { ours: unasked(""), theirs: unasked("baseline_"), show: count, least: 2 }),
      drawn("Estimated energy, Wh", against(whAndMoney(total(field("joules")), prices), wh(inWh(total(field("baseline_joules"))))),
        { ours: (each) => inWh(each.joules), theirs: (each) => inWh(each.baseline_joules), show: wh, onAxis: count, least: 2 })),
  ];
}

const changeNote = (compared) =>
  compared.length
    ? `The baseline was changed, so the totals and the comparison begin on ${isoDate(compared[0].date)}.`
    : "The baseline was changed, so these days are compared with nothing.";

// The next number whose half is round too.
function roundUp(value) {
  const power = 10 ** Math.floor(Math.log10(value || 1));
  return power * [1, 2, 4, 6, 8, 10].find((step) => step * power >= value);
}

// A bar for each day, and a dash where the baseline would have been.
function daily(label, days, width, { ours, theirs, show, onAxis = show, least }) {
  const watched = days.filter((each) => each.watched_s > 0);
  const top = roundUp(Math.max(least, ...watched.flatMap((each) => [ours(each), each.is_compared ? theirs(each) : 0])));
  const step = (width - LEFT) / days.length;
  const y = (value) => FLOOR - ((FLOOR - TOP) * value) / top;
  const every = Math.ceil(56 / step);
  const marks = days.map((each, index) => {
    const [x, wide] = [LEFT + (index + 0.15) * step, 0.7 * step];
    const says = () => `${isoDate(each.date)}: ${show(ours(each))}${each.is_compared ? `, against ${show(theirs(each))}` : ""}`;
    return [
      (days.length - 1 - index) % every === Math.floor(every / 2) && text(x + wide / 2, HEIGHT - 4, isoDate(each.date)),
      each.watched_s > 0 && [
        svg("rect", { class: "asleep", x, y: y(ours(each)), width: wide, height: FLOOR - y(ours(each)), rx: 1, ...mark(each.date, says()) }),
        each.is_compared && svg("line", { class: "theirs", x1: x - 1, x2: x + wide + 1, y1: y(theirs(each)), y2: y(theirs(each)) }),
      ],
    ];
  });
  const grid = [0, top / 2, top].map((value) => [
    svg("line", { x1: LEFT, x2: width, y1: y(value), y2: y(value) }),
    text(LEFT - 6, y(value) + 4, onAxis(value), "end"),
  ]);
  return chart(label, width, HEIGHT, grid, marks);
}
