// Figures for the charts. Sentences come worded from the daemon, and these follow its rules.

export const [HOUR_S, DAY_S] = [3600, 86400];
const [WH_JOULES, KWH_JOULES] = [3600, 3.6e6];

const twoDigits = (value) => value.toLocaleString("en", value < 100 ? { maximumSignificantDigits: 2 } : { maximumFractionDigits: 0 });

export function duration(seconds) {
  const units = [[DAY_S, "d"], [HOUR_S, "h"], [60, "min"]];
  const [size, name] = units.find(([size]) => seconds >= size) ?? [1, "s"];
  return `${twoDigits(seconds / size)} ${name}`;
}

export const percent = (share) => `${Math.round(share * 100)}%`;
export const count = (value) => value.toLocaleString("en", { maximumFractionDigits: value < 9.95 ? 1 : 0 });
export const counted = (value, plural) => `${count(value)} ${count(value) === "1" ? plural.slice(0, -1) : plural}`;
export const capital = (text) => text[0].toUpperCase() + text.slice(1);
export const watts = (value) => `${value.toFixed(value < 0.1 ? 2 : 1)} W`;
export const inWh = (joules) => joules / WH_JOULES;
export const wh = (value) => (value > 0 && value < 0.1 ? "under 0.1 Wh" : `${twoDigits(value)} Wh`);

export function whAndMoney(joules, { price_per_kwh: price, currency }) {
  const amount = ((joules / KWH_JOULES) * (price ?? 0)).toFixed(2);
  return wh(inWh(joules)) + (Number(amount) ? ` (${`${amount} ${currency}`.trim()})` : "");
}

// How awake a state is, as a class in style.css.
export function depth(states, name) {
  const index = states.indexOf(name);
  return index < 1 ? "awake" : index < states.length - 1 ? "dozing" : "asleep";
}

// What an observed device does under governor is only supposed.
export const supposed = ({ mode }, word) => (mode === "observe" ? `would be ${word}` : word);
