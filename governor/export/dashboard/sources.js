// What keeps devices awake. It costs the daemon much to find out, so it is asked less often than the rest.

import { html, named, path, prose } from "./dom.js";
import { DAY_S } from "./format.js";

const [LEAST_KEPT_S, MOST_KEPT_S] = [3, 30];
const WORTH_TELLING_JOULES_A_DAY = 0.01 * DAY_S;
const NOTHING = { sources: [], mended: [], worded: { sources: [], arrivals: [] } };
const reports = new Map();
let isAsking = false;

// The reports that have come so far. The one that has been due for longest is asked for.
export function reportsOn(names, onNews) {
  const due = (name) => reports.get(name)?.until ?? 0;
  const [wanted] = names.filter((name) => due(name) <= Date.now()).sort((a, b) => due(a) - due(b));
  if (wanted !== undefined && !isAsking) ask(wanted).then(onNews);
  return names.map((name) => reports.get(name)?.report);
}

async function ask(name) {
  isAsking = true;
  const answer = await fetch(`api/why?name=${encodeURIComponent(name)}`).then((r) => r.json()).catch(() => null);
  const report = answer ? (answer.devices[0] ?? { name, ...NOTHING }) : reports.get(name)?.report;
  // A timer that has been stopped is to be gone from the page within a tick of the daemon's knowing.
  const ticksS = report?.sources.filter((source) => source.is_avoidable).map((source) => source.every_s ?? Infinity) ?? [0];
  const keptS = Math.max(Math.min(MOST_KEPT_S, (report?.watched_s ?? 0) / 10, ...ticksS), LEAST_KEPT_S);
  reports.set(name, { report, until: Date.now() + 1000 * keptS });
  isAsking = false;
}

// Each source with the daemon's words for it, in the order in which to remove them.
const worded = (report) =>
  report.sources.toSorted((a, b) => a.order - b.order).map((source, index) => ({ report, source, words: report.worded.sources[index] }));

// Among what nobody is waiting for.
export function dearest(found) {
  const all = found.flatMap((report) => (report ? worded(report) : []));
  const avoidable = all.filter(({ source }) => source.is_avoidable && source.joules_per_day >= WORTH_TELLING_JOULES_A_DAY);
  return avoidable.sort((a, b) => b.source.joules_per_day - a.source.joules_per_day)[0];
}

const looking = () => html("p", { class: "quiet looking" }, "Looking…");

export function sourceList(report) {
  if (!report) return looking();
  const all = worded(report);
  const item = ({ source, words }) =>
    html("li", {},
      html("p", {}, html("b", {}, named(words.who)), `: ${words.habit}`),
      html("p", { class: "cost" }, words.cost),
      (source.advice || source.file) && html("p", { class: "quiet advice" },
        source.file && [path(source.file), ". "], prose(source.advice ?? ""), " ",
        source.docs && html("a", { href: source.docs, rel: "noreferrer" }, "Its manual")));
  const group = (role) => {
    const members = all.filter(({ source }) => source.role === role);
    return [html("h4", {}, members[0].words.heading), html("ol", { class: `sources ${role}` }, members.map(item))];
  };
  return html("div", {},
    report.mended.map((mend) => html("p", { class: "mended" }, mend.text)),
    !all.length && html("p", { class: "quiet" }, "Nothing has been seen to keep it awake."),
    [...new Set(all.map(({ source }) => source.role))].map(group),
    report.how_to_name && html("p", { class: "quiet naming" }, prose(report.how_to_name)));
}

export const arrivals = (report) => (report ? report.worded.arrivals.map((text) => html("p", {}, prose(text))) : looking());
