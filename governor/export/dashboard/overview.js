// All devices at a glance: a verdict, an owner's four questions, and a row for each device.

import { html } from "./dom.js";
import { capital, count, counted, depth, duration, kwh, money, percent, watts } from "./format.js";
import { cost, dearest, habit, howToName, reportsOn, who } from "./sources.js";
import { axis, legend, strip } from "./strip.js";

const MOST_ASKED = 8;
const SAME_JOULES_A_YEAR = 0.05 * 3.6e6;
const NOTES = {
  observe: "Nothing is sent to these. This is what governor would have done.",
  simulated: "Made up, to show what this page looks like. No real figure includes them.",
};

export const link = (name) => `#${encodeURIComponent(name)}`;

export function overview(status, redraw) {
  const byName = new Map(status.devices.map((device) => [device.name, device]));
  return status.summaries.map((summary) => {
    const devices = summary.devices.map((name) => byName.get(name));
    return html("section", { class: summary.account },
      html("h2", {}, summary.title, html("small", {}, NOTES[summary.account])),
      html("p", { class: "verdict" }, summary.verdict),
      html("div", { class: "answers" }, answers(summary, devices, status), keptAwake(devices, status, redraw)),
      table(devices, summary.wear));
  });
}

const answer = (question, headline, ...notes) =>
  html("div", { class: "answer" }, html("h3", {}, question), html("strong", {}, headline),
    notes.map((note) => note && html("p", {}, note)));

export function answers({ figures, baseline, timeout_s: timeoutS, wear, account }, devices, prices) {
  const isOne = devices.length === 1;
  const asleep = devices.filter((device) => device.up && depth(device.states, device.state) === "asleep");
  const are = account === "observe" ? "would be" : asleep.length === 1 ? "is" : "are";
  const now = isOne ? `Now: ${devices[0].now}.` : `${asleep.length} of ${devices.length} ${are} asleep now.`;
  const today = devices.reduce((sum, device) => sum + device.spin_ups_today, 0);
  const questions = [
    isOne ? "Is it sleeping?" : "Are they sleeping?",
    `Is this better than ${baseline}?`,
    isOne ? "Is it wearing the device?" : "Is it wearing them?",
  ];
  if (!figures) {
    return [
      answer(questions[0], isOne ? capital(devices[0].now) : `${asleep.length} of ${devices.length} asleep`, "Just now."),
      answer(questions[1], "Too early to tell", "That takes a day."),
      answer(questions[2], `${counted(today, wear)} today`, isOne ? "" : "Between them."),
    ];
  }
  const saved = figures.saved_joules_a_year;
  const [way, price] = [saved > 0 ? "less" : "more", money(Math.abs(saved), prices)];
  const against = timeoutS !== null && `Against a timeout of ${duration(timeoutS)}.`;
  const { name, a_day: most } = figures.most_spin_ups;
  const budget = devices.find((device) => device.name === name).max_spin_ups_per_day;
  const allowed = budget === null ? "" : count(budget);
  return [
    answer(questions[0], `${percent(figures.asleep_share)} of the time`, now),
    Math.abs(saved) < SAME_JOULES_A_YEAR
      ? answer(questions[1], "The same energy", "That is an estimate.", against)
      : answer(questions[1], `${kwh(Math.abs(saved))} a year ${way}`, `An estimate${price && `, worth ${price} a year`}.`, against),
    answer(questions[2], `${counted(figures.spin_ups_a_day, wear)} a day`,
      `${isOne ? "" : "That is each one’s average. "}${capital(baseline)} makes ${count(figures.baseline_spin_ups_a_day)}.`,
      figures.asked_spin_ups_a_day >= 0.05 && `Apart from those, you asked for ${count(figures.asked_spin_ups_a_day)} a day.`,
      isOne ? allowed && `At most ${allowed} are allowed.` : [html("a", { href: link(name), title: name }, "The most worn"), ` has ${count(most)}${allowed && `, of ${allowed} allowed`}.`]),
  ];
}

function keptAwake(devices, prices, redraw) {
  const question = devices.length === 1 ? "What keeps it awake?" : "What keeps them awake?";
  const disks = devices.filter((device) => device.is_disk || device.is_host);
  if (!disks.length) return answer(question, "Not known", "Only a disk’s and the host’s uses are traced.");
  const restless = disks.toSorted((a, b) => a.asleep_share - b.asleep_share).slice(0, MOST_ASKED);
  const reports = reportsOn(restless.map((device) => device.name), redraw);
  const source = dearest(reports);
  const mends = reports.flatMap((report) => report?.mended.map((mend) => ({ ...mend, device: report.name })) ?? []);
  const [latest] = mends.sort((a, b) => b.since_s - a.since_s);
  const mended = latest && [html("a", { href: link(latest.device) }, latest.device), `: ${latest.text}`];
  if (source) {
    const report = reports.find((each) => each?.name === source.device);
    return answer(question, who(source),
      [`It ${habit(source)} and keeps `, html("a", { href: link(source.device) }, source.device), " awake."],
      `That costs ${cost(source, prices)}${source.order > 1 ? ", along with others" : ""}.`,
      !source.who && report.how_to_name && howToName(report), mended);
  }
  if (reports.includes(undefined)) return answer(question, "Looking…");
  return answer(question, "No timer found", mended || "A quick one shows in minutes, and a daily one within a week.");
}

function table(devices, wear) {
  const groups = new Map();
  for (const device of devices) groups.set(device.group, [...(groups.get(device.group) ?? []), device]);
  const title = (group) => (group ? `Array “${group}”` : "On their own");
  const sorted = [...groups].sort(([a], [b]) => !a - !b);
  return html("div", { class: "panel rows" },
    html("div", { class: "row head" }, html("span", { class: "name" }, "The last 24 hours"), axis(devices[0].now_s),
      html("span", { class: "now" }, "State"), html("span", { class: "watts" }, "Power"),
      html("span", { class: "today", title: "Each is counted when the device goes to sleep." }, `${capital(wear)} today`)),
    sorted.map(([group, members]) => [(group || groups.size > 1) && html("h4", {}, title(group)), members.map((each) => row(each, wear))]),
    legend(devices));
}

export const state = (device) =>
  html("span", { class: "now" }, html("i", { class: `key ${device.up ? depth(device.states, device.state) : "lost"}` }), device.now);

function row(device, wear) {
  const letters = [...device.name];
  return html("a", { class: "row device", href: link(device.name) },
    // A long name loses its middle: it is the serial at the end that tells disks apart.
    html("b", { class: "name", title: device.name }, [letters.slice(0, -8), letters.slice(-8)].map((part) => html("span", {}, part.join("")))),
    strip(device),
    state(device),
    html("span", { class: "watts" }, device.up ? watts(device.estimated_watts) : "–"),
    html("span", { class: "today" }, device.spin_ups_today, html("small", {}, ` ${counted(device.spin_ups_today, wear).split(" ")[1]} today`)),
    device.trouble && html("small", { class: "trouble" }, capital(device.trouble.replace(/; `governor why.*/, ""))));
}
