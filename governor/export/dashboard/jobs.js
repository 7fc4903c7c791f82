// What a host will wake for.

import { facts, html, panel } from "./dom.js";
import { clock } from "./format.js";

const MOST_SHOWN = 12;

export function jobs({ host, mode }) {
  const woken = host.jobs.filter((job) => !job.not_woken);
  const passed = host.jobs.length - woken.length;
  const notes = [passed > 0 && `It sleeps through ${passed} more; governor status lists them.`, host.jobs_note];
  return panel(mode === "control" ? "It wakes for" : "It would wake for", notes.filter(Boolean).join(" "),
    woken.length
      ? facts(woken.slice(0, MOST_SHOWN).map((job) => [job.at_s ? clock(job.at_s) : "not known yet", job.name]))
      : html("p", { class: "quiet" }, "No job is known."));
}
