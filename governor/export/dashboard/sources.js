// What keeps devices awake. It costs the daemon much to find out, so it is asked less often than the rest.

import { html } from "./dom.js";
import { DAY_S, duration, kwhAndMoney, watts, YEAR_S } from "./format.js";

const [LEAST_KEPT_S, MOST_KEPT_S] = [3, 30];
const WORTH_TELLING_JOULES_A_DAY = 0.01 * DAY_S;
const DOES = { read: "reads", write: "writes", "read and write": "reads and writes", command: "sends commands", network: "has traffic", cpu: "works", job: "runs" };
const HEADINGS = { culprit: "To stop, in this order", use: "Other use, which may be people’s own", bystander: "Seen, but not blamed" };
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
  const report = answer ? (answer.devices[0] ?? { name, sources: [], mended: [] }) : reports.get(name)?.report;
  // A timer that has been stopped is to be gone from the page within a tick of the daemon's knowing.
  const ticksS = report?.sources.filter((source) => source.is_avoidable).map((source) => source.every_s ?? Infinity) ?? [0];
  const keptS = Math.max(Math.min(MOST_KEPT_S, (report?.watched_s ?? 0) / 10, ...ticksS), LEAST_KEPT_S);
  reports.set(name, { report, until: Date.now() + 1000 * keptS });
  isAsking = false;
}

export const who = (source) =>
  source.who ? `${source.is_sure ? "" : "probably "}${source.who}` : source.every_s ? "An unnamed timer" : "Other use";

export function habit(source) {
  const when = source.every_s ? `every ${duration(source.every_s)}` : source.count > 1 ? `${source.count} times` : "once";
  return `${DOES[source.access] ?? (source.access === "wake" ? "wakes it" : "comes")} ${when}${source.volume ? ` on ${source.volume}` : ""}`;
}

export function cost(source, prices) {
  if (source.joules_per_day < WORTH_TELLING_JOULES_A_DAY) return null;
  const aYear = kwhAndMoney((source.joules_per_day * YEAR_S) / DAY_S, prices);
  return `${watts(source.joules_per_day / DAY_S)}, ${aYear} a year`;
}

// Among what nobody is waiting for.
export function dearest(found) {
  const all = found.flatMap((report) => report?.sources.map((source) => ({ ...source, device: report.name })) ?? []);
  const avoidable = all.filter((each) => each.is_avoidable && each.joules_per_day >= WORTH_TELLING_JOULES_A_DAY);
  return avoidable.sort((a, b) => b.joules_per_day - a.joules_per_day)[0];
}

export function sourceList(report, prices) {
  if (!report) return html("p", { class: "quiet" }, "Looking…");
  const sources = report.sources.toSorted((a, b) => a.order - b.order);
  const price = (source) => {
    const [text, isBehind] = [cost(source, prices), sources.some((each) => each.order < source.order && !each.unpriced)];
    return source.unpriced ?? (text ? `${text}${isBehind ? ", once the above is gone" : ""}` : "little by itself");
  };
  const item = (source) =>
    html("li", {},
      html("p", {}, html("b", {}, who(source)), ` ${habit(source)}`),
      html("p", { class: "cost" }, price(source)),
      (source.advice || source.file) && html("p", { class: "quiet advice" },
        source.file && `${source.file}. `, source.advice, " ",
        source.docs && html("a", { href: source.docs, rel: "noreferrer" }, "Its manual")));
  const group = ([role, heading]) => {
    const members = sources.filter((source) => source.role === role);
    return members.length > 0 && [html("h4", {}, heading), html("ol", { class: `sources ${role}` }, members.map(item))];
  };
  return html("div", {},
    report.mended.map((mend) => html("p", { class: "mended" }, mend.text)),
    !sources.length && html("p", { class: "quiet" }, "Nothing keeps it awake now."),
    Object.entries(HEADINGS).map(group),
    report.how_to_name && html("p", { class: "quiet naming" }, howToName(report)));
}

export function arrivals(report, prices) {
  if (!report?.arrivals) return html("p", { class: "quiet" }, "Looking…");
  const { a_day: aDay, suggestion: hours, is_without_culprits: isLater } = report.arrivals;
  if (aDay === null) return html("p", { class: "quiet" }, "After a day this says how often somebody finds it asleep.");
  const aYear = (joulesPerDay) => kwhAndMoney((joulesPerDay * YEAR_S) / DAY_S, prices);
  return html("div", {},
    html("p", {}, `Somebody ${report.mode === "control" ? "has" : "would have"} found it asleep `, html("b", {}, `${aDay.toFixed(1)} times a day`), "."),
    hours && !hours.is_in_force && html("p", {}, isLater ? "Once the above are stopped, with " : "With ",
      html("code", {}, `keep_awake = ${JSON.stringify(hours.keep_awake)}`),
      ` that would be ${hours.a_day.toFixed(1)} times, against ${hours.a_day_without.toFixed(1)} with no such hours.`,
      ` It would still save ${aYear(hours.saved_joules_per_day)} a year, of ${aYear(hours.saved_joules_per_day_without)}.`));
}

// Its commands stand between backticks.
export const howToName = (report) =>
  report.how_to_name.split("`").map((part, index) => (index % 2 ? html("code", {}, part) : part));
