// Numbers, times and lists as the page writes them.

const formatter = (options) => new Intl.NumberFormat("en", options).format;
const whole = formatter({ maximumFractionDigits: 0 });
const threeDigits = formatter({ maximumSignificantDigits: 3 });
const twoDigits = formatter({ maximumSignificantDigits: 2 });
const onePlace = formatter({ minimumFractionDigits: 1, maximumFractionDigits: 1 });
const twoPlaces = formatter({ minimumFractionDigits: 2, maximumFractionDigits: 2 });
const time = new Intl.DateTimeFormat("en-GB", { timeStyle: "medium" });

export const amount = (value) => (value >= 100 ? whole(value) : threeDigits(value));
export const money = (value) => (value >= 1e5 ? whole(value) : twoPlaces(value));
export const duration = (ms) => (ms < 1000 ? `${amount(ms)} ms` : `${amount(ms / 1000)} s`);
export const clock = (seconds) => time.format(seconds * 1000);
export const counted = (count, noun, plural = `${noun}s`) =>
  `${whole(count)} ${count === 1 ? noun : plural}`;

/** A measured rate keeps its width from one reading to the next. */
export function liveRate(value) {
  if (value == null) return "–";
  if (value === 0) return "0";
  return value >= 100 ? whole(value) : value >= 1 ? onePlace(value) : twoDigits(value);
}

export function percent(share) {
  if (share === 0) return "0%";
  if (share < 0.001) return "<0.1%";
  return `${share < 0.0995 ? onePlace(100 * share) : whole(100 * share)}%`;
}

/** An optimality gap, as the server gives it: null where there is none to give. */
export function gap(share) {
  if (share == null) return "none proven";
  if (share === 0) return "0% (optimal)";
  return share < 1e-5 ? "under 0.001%" : `${threeDigits(100 * share)}%`;
}

/** What to say beside a gap that is wide, as in model/plans.py; otherwise false. */
export const looseBound = (share) =>
  share > 0.05 && "The bound is loose, so the plan may be better than this gap suggests.";

/** A cost's ratio to the least. */
export function excess(ratio) {
  if (ratio == null) return "–";
  const share = ratio - 1;
  if (share <= 1e-9) return "best";
  return `+${share < 1e-5 ? "0.000" : amount(100 * share)}%`;
}

/** One that begins with any of the user's `names` keeps that name's spelling. */
export const sentence = (text, names = []) =>
  names.some((name) => text.startsWith(`${name} `)) ? text : text.charAt(0).toUpperCase() + text.slice(1);
export const inOrder = new Intl.Collator("en", { numeric: true }).compare;
