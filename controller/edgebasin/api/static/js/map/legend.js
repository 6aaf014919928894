// What the picture's marks mean. It lists only those that are in the picture.

import { html } from "../html.js";
import { Icon } from "../icons.js";
import { STAGES } from "../tree.js";

export const Stream = ({ stage, short }) => html`
  <svg class="line line-${stage}" width=${short ? 16 : 24} height="10" role=${short ? "img" : null}
    aria-label=${short ? STAGES[stage] : null} aria-hidden=${!short}>
    <path d="M0 5h24" />
  </svg>`;

const mark = (name) => html`<${Icon} name=${name} />`;
const line = (stage) => html`<${Stream} stage=${stage} />`;
const swatch = (name) => html`<span class="swatch swatch-${name}" />`;

const ENTRIES = [
  ["source", () => mark("source"), "source"],
  ["merge", () => mark("merge"), "merge"],
  ["functions", () => mark("functions"), "VNFs"],
  ["instances", () => html`<span class="sample"><b>×3</b></span>`, "instances"],
  ["destination", () => mark("destination"), "destination"],
  ...Object.entries(STAGES).map(([stage, words]) => [stage, () => line(stage), words]),
  ["local", () => line("local"), "same node"],
  ["traffic", () => line("traffic"), "traffic, by width"],
  ["rates", () => html`<span class="sample"><b>live</b> / planned</span>`, ""],
  ["cloudlet", () => swatch("cloudlet"), "load"],
  ["switch", () => swatch("switch"), "switch only"],
  ["down", () => mark("cross"), "down"],
  ["fresh", () => line("fresh"), "new"],
  ["former", () => line("former"), "former"],
];

export const Legend = ({ entries, mode }) => html`
  <ul class="legend" aria-label="Legend">
    ${ENTRIES.filter(([name]) => entries.has(name)).map(
      ([name, sample, words]) => html`<li key=${name}>${sample()}${name === "down" ? mode.down : words}</li>`,
    )}
  </ul>`;
