// Templates without a build step. Whatever is put into one becomes text, never markup.

import htm from "../vendor/htm/htm.mjs";
import { h } from "../vendor/preact/preact.mjs";

export { Component, createRef, render } from "../vendor/preact/preact.mjs";
export const html = htm.bind(h);

export const classes = (...names) => names.filter(Boolean).join(" ");
