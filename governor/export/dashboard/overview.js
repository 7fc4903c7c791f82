// All devices at a glance: a verdict, an owner's four questions, and a row for each device.

import { html, link, named, path, prose, sentence } from "./dom.js";
import { capital, counted, depth, watts } from "./format.js";
import { dearest, reportsOn } from "./sources.js";
import { axis, legend, strip } from "./strip.js";

const MOST_ASKED = 8;
const NOTES = {
  observe: "Nothing is sent. This is what governor would have done.",
  simulated: "Made up, to show what this page looks like. No real figure includes them.",
};

export function overview(status, redraw) {
  const byName = new Map(status.devices.map((device) => [device.name, device]));
  return status.summaries.map((summary) => {
    const devices = summary.devices.map((name) => byName.get(name));
    return html("section", { class: summary.account },
      html("h2", {}, summary.title, html("small", {}, NOTES[summary.account])),
      verdict(summary),
      html("div", { class: "answers" }, answers(summary), keptAwake(devices, redraw)),
      table(devices, summary.wear));
  });
}

export const verdict = ({ worded }) =>
  [html("p", { class: "verdict" }, worded.lead), html("p", { class: "quiet covers" }, sentence(worded.covers))];

const answer = (question, headline, ...notes) =>
  html("div", { class: "answer" }, html("h3", {}, question), html("strong", {}, headline),
    notes.map((note) => note && html("p", {}, note)));

export const answers = ({ worded }) => worded.answers.map((each) => answer(each.question, each.headline, ...each.notes.map(sentence)));

function keptAwake(devices, redraw) {
  const question = devices.length === 1 ? "What keeps it awake?" : "What keeps them awake?";
  const disks = devices.filter((device) => device.is_disk || device.is_host);
  if (!disks.length) return answer(question, "Not known", "Only a disk’s and the host’s uses are traced.");
  const restless = disks.toSorted((a, b) => a.asleep_share - b.asleep_share).slice(0, MOST_ASKED);
  const reports = reportsOn(restless.map((device) => device.name), redraw);
  const mends = reports.flatMap((report) => report?.mended.map((mend) => ({ ...mend, device: report.name })) ?? []);
  const [latest] = mends.sort((a, b) => b.since_s - a.since_s);
  const mended = latest && sentence([{ device: latest.device }, `: ${latest.text}`]);
  const found = dearest(reports);
  if (found) {
    const { report, source, words } = found;
    return answer(question, named(words.who),
      sentence(["It keeps ", { device: report.name }, ` awake: ${words.habit}.`]),
      words.cost_alone,
      !source.who && report.how_to_name && prose(report.how_to_name), mended);
  }
  if (reports.includes(undefined)) return answer(question, html("span", { class: "looking" }, "Looking…"));
  return answer(question, "No timer found", mended || "A quick one shows in minutes, and a daily one within a week.");
}

function table(devices, wear) {
  const groups = new Map();
  for (const device of devices) groups.set(device.group, [...(groups.get(device.group) ?? []), device]);
  const title = (group) => (group ? ["Array “", named(group), "”"] : "On their own");
  const sorted = [...groups].sort(([a], [b]) => !a - !b);
  return html("div", { class: "panel rows" },
    html("div", { class: "row head" }, html("span", { class: "name" }, "The last 24 hours"), axis(devices[0]),
      html("span", { class: "now" }, "State"), html("span", { class: "watts" }, "Power"),
      html("span", { class: "today" }, `${capital(wear)} today`)),
    sorted.map(([group, members]) => [(group || groups.size > 1) && html("h4", {}, title(group)), members.map((each) => row(each, wear))]),
    legend(devices));
}

export const state = (device) =>
  html("span", { class: "now" }, html("i", { class: `key ${device.up ? depth(device.states, device.state) : "lost"}` }), device.now);

function row(device, wear) {
  const isAwake = device.up && depth(device.states, device.state) !== "asleep";
  const trouble = device.trouble?.replace(/; `governor why.*/, "");
  const today = counted(device.spin_ups_today, wear).split(" ")[1];
  return html("a", { class: "row device", href: link(device.name) },
    html("span", { class: "name" }, html("b", {}, named(device.name)), device.known_as && html("small", {}, path(device.known_as))),
    strip(device),
    state(device),
    html("span", { class: "watts" }, device.up ? watts(device.estimated_watts) : "–"),
    html("span", { class: "today" }, device.spin_ups_today, html("small", {}, ` ${today} today`)),
    html("small", { class: "why" },
      trouble && !(isAwake && device.reason.includes(trouble)) && html("span", { class: "trouble" }, prose(`${capital(trouble)}.`)), " ",
      isAwake && html("span", { class: "reason" }, prose(device.reason))));
}
