// The style sheet of the graph. Its colours are those of the page, in light or in dark.

import { ROLES } from "../icons.js";

const ROLE_COLOURS = { source: "raw", merge: "ink", functions: "vnf", destination: "done" };

export function graphStyle() {
  const page = getComputedStyle(document.documentElement);
  const colour = (name) => page.getPropertyValue(`--${name}`).trim();
  const image = (width, body) =>
    `data:image/svg+xml,${encodeURIComponent(
      `<svg xmlns="http://www.w3.org/2000/svg" width="${4 * width}" height="64" viewBox="0 0 ${width} 16">${body}</svg>`,
    )}`;
  const rolesOf = (node) => node.data("roles").split(" ");
  const glyph = (role, index) =>
    `<path transform="translate(${19 * index})" d="${ROLES[role]}" fill="${colour(ROLE_COLOURS[role])}"` +
    `${role === "functions" ? ` stroke="${colour("ink")}" stroke-width="1.2"` : ""}/>`;
  const stream = (stage, more) => ({
    "line-color": colour(stage),
    "mid-target-arrow-color": colour(stage),
    "mid-target-arrow-shape": "triangle-backcurve",
    "arrow-scale": "data(arrow)",
    "z-index": 3,
    ...more,
  });
  const dashes = (...pattern) => ({ "line-style": "dashed", "line-dash-pattern": pattern });
  const rules = {
    core: { "active-bg-opacity": 0, "outside-texture-bg-opacity": 0 },
    node: {
      width: "data(width)",
      height: "data(height)",
      "background-color": colour("surface"),
      "border-color": colour("mark"),
      "border-width": 1.5,
      "overlay-opacity": 0,
    },
    "node[kind='cloudlet']": {
      "pie-size": "100%",
      "pie-1-background-color": colour("load"),
      "pie-1-background-size": "data(load)",
    },
    "node[kind='switch']": { "background-color": colour("mark"), "border-width": 0 },
    "node[kind='down']": {
      "border-color": colour("error"),
      "background-fit": "contain",
      "background-image": image(
        16,
        `<path d="m5 5 6 6m0-6-6 6" stroke="${colour("error")}" stroke-width="1.8"/>`,
      ),
    },
    "node[kind='roles']": {
      shape: "round-rectangle",
      "corner-radius": 13,
      "border-color": colour("ink"),
      "border-width": 1.25,
      "background-image": (node) =>
        image(19 * rolesOf(node).length - 3, rolesOf(node).map(glyph).join("")),
      "background-width": (node) => (15 / 16) * (19 * rolesOf(node).length - 3),
      "background-height": 15,
      "z-index": 2,
    },
    "node[?faint]": {
      "border-color": colour("link"),
      "pie-1-background-color": colour("mark"),
      "border-width": 1,
    },
    edge: {
      width: "data(width)",
      "curve-style": "haystack", // the cheapest line, but it can have no arrow and no offset
      "haystack-radius": 0,
      "line-color": colour("link"),
      "overlay-opacity": 0,
      "z-index": 1,
    },
    "edge[!plain]": {
      "curve-style": "straight",
      "source-endpoint": "data(start)",
      "target-endpoint": "data(end)",
    },
    "edge[?faint]": { "line-color": colour("line") },
    "edge[kind='traffic']": {
      "line-color": colour("traffic"),
      "line-opacity": "mapData(width, 1, 3, 0.45, 1)",
      "z-index": 2,
    },
    "edge[kind='down']": { "line-color": colour("error"), ...dashes(2, 4), "z-index": 2 },
    "edge[kind='former']": { "line-color": colour("former"), "z-index": 0 },
    "edge[kind='local']": { "line-color": colour("mark") },
    "edge[kind='raw']": stream("raw", dashes(8, 4)),
    "edge[kind='part']": stream("part", dashes(2.5, 2.5)),
    "edge[kind='done']": stream("done"),
    "edge[?fresh]": {
      "underlay-color": colour("fresh"),
      "underlay-padding": 7,
      "underlay-opacity": 1,
    },
  };
  return Object.entries(rules).map(([selector, style]) => ({ selector, style }));
}
