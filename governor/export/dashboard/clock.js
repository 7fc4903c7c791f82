// Every time on the page is the server's, as its sentences, its days and its keep-awake hours are.

import { DAY_S, HOUR_S } from "./format.js";

const shown = (localS, parts) => new Date(localS * 1000).toLocaleString("en-GB", { ...parts, timeZone: "UTC" });

// A local time is Unix time, shifted so that its days begin at the server's midnight.
export const localS = ({ utc_offsets: offsets }, atS) => atS + (offsets.findLast(([fromS]) => fromS <= atS) ?? offsets[0])[1];
export const dayNumber = (atLocalS) => Math.floor(atLocalS / DAY_S);
export const hourOfDay = (atLocalS) => Math.floor((atLocalS - dayNumber(atLocalS) * DAY_S) / HOUR_S);
export const timeOfDay = (atLocalS) => shown(atLocalS, { hour: "2-digit", minute: "2-digit" });
export const weekday = (atLocalS) => shown(atLocalS, { weekday: "short" });
export const date = (atLocalS) => shown(atLocalS, { day: "numeric", month: "short" });
export const isoDate = (text) => date(Date.parse(`${text}T00:00Z`) / 1000);

// For a moment within the last 24 hours.
export function recently(device, atS) {
  const [then, now] = [localS(device, atS), localS(device, device.now_s)];
  return `${timeOfDay(then)}${dayNumber(then) < dayNumber(now) ? " yesterday" : ""}`;
}

export function zoneNote(device) {
  const offsetS = localS(device, device.now_s) - device.now_s;
  const aheadS = Math.round(offsetS + new Date(device.now_s * 1000).getTimezoneOffset() * 60);
  const hours = Number((Math.abs(aheadS) / HOUR_S).toFixed(2));
  return aheadS ? `Times are the server’s, which is ${hours} h ${aheadS > 0 ? "ahead of" : "behind"} this browser.` : "";
}
