// Draws scenes with Cytoscape, and lets the user move around in them.
//
// Zooming moves the nodes apart but keeps marks and text at one size, as a street map does. So
// Cytoscape's own zoom is folded into `#scale`: before each frame, or on a network too large for
// that, once the user's hand rests.

import cytoscape from "../../vendor/cytoscape/cytoscape.esm.min.mjs";
import { html, render } from "../html.js";
import { STAGES } from "../tree.js";
import { bounds, endOffsets, inner, project, shifted } from "./geometry.js";
import { Labels } from "./labels.js";
import { graphStyle } from "./style.js";

const SCALES = { least: 0.5, most: 40, fitted: 4 };
const SETTLE = 180; // ms without movement before the labels are placed afresh
const PLAIN = { plain: true };
const FOLDED_AT_ONCE = 150; // nodes and edges

export class Picture {
  #frame;
  #graph;
  #labels;
  #tip;
  #large;
  #scene = null;
  #parts = new Map(); // the scene's nodes and edges, by id
  #points = new Map(); // the nodes' places at a scale of 1
  #scale = 1;
  #size;
  #steered = false; // the user has moved the view since it was fitted
  #timer;
  #nextFrame = null;
  #watching = new AbortController();

  /** `onPick` gets the node or edge of the scene that is clicked, or nothing for the background. */
  constructor(frame, large, onPick) {
    const [canvas, layer, tip] = ["canvas", "labels", "tip"].map((className) =>
      frame.appendChild(Object.assign(document.createElement("div"), { className })),
    );
    this.#large = large;
    layer.setAttribute("aria-hidden", "true");
    [this.#frame, this.#labels, this.#tip] = [frame, new Labels(layer), tip];
    this.#size = { width: frame.clientWidth, height: frame.clientHeight };
    this.#graph = cytoscape({
      container: canvas,
      style: graphStyle(),
      layout: { name: "preset", fit: false },
      autoungrabify: true,
      autounselectify: true,
      boxSelectionEnabled: false,
      textureOnViewport: large, // a gesture then moves a bitmap
    });
    this.#graph.on("dragpan scrollzoom pinchzoom", () => this.#onSteer());
    this.#graph.on("tap", ({ target }) => onPick(this.#parts.get(target.id?.())));
    this.#graph.on("mouseover tap", "node, edge", (event) => this.#showTip(event));
    this.#graph.on("mouseout", "node, edge", () => this.#hideTip());
    frame.addEventListener("mouseleave", () => this.#hideTip());
    const [sizes, { signal }] = [new ResizeObserver(() => this.#onResize()), this.#watching];
    sizes.observe(frame);
    signal.addEventListener("abort", () => sizes.disconnect());
    const restyle = () => this.#graph.style(graphStyle());
    matchMedia("(prefers-color-scheme: dark)").addEventListener("change", restyle, { signal });
  }

  destroy() {
    this.#watching.abort();
    clearTimeout(this.#timer);
    cancelAnimationFrame(this.#nextFrame);
    this.#graph.destroy();
  }

  show(scene) {
    const before = this.#scene;
    if (scene === before) return;
    this.#scene = scene;
    this.#parts = new Map([...scene.nodes, ...scene.edges].map((part) => [part.id, part]));
    const reframed = scene.frame !== before?.frame;
    if (reframed) this.#points = project(scene, this.#size);
    const reshaped = this.#draw();
    const rewritten = this.#labels.write([...this.#parts.values()].filter((part) => part.label));
    if (reshaped) this.#hideTip();
    const refocused = scene.focus.join() !== before?.focus.join();
    if (
      scene.kind !== before?.kind ||
      refocused ||
      (reframed && (scene.kind === "tree" || !this.#steered))
    ) {
      this.fit();
    } else if (reframed || reshaped || rewritten) {
      if (reframed) this.#moveNodes();
      this.#placeLabels();
    }
  }

  fit() {
    if (!this.#points.size) return;
    const focus = this.#scene.focus.map((id) => this.#points.get(id)).filter(Boolean);
    const [box, room] = [
      bounds(focus.length ? focus : [...this.#points.values()]),
      inner(this.#size),
    ];
    const most = focus.length ? SCALES.fitted : 1;
    this.#scale = Math.min(most, room.width / box.width, room.height / box.height);
    this.#steered = false;
    const pan = {
      x: this.#size.width / 2 - box.x * this.#scale,
      y: this.#size.height / 2 - box.y * this.#scale,
    };
    this.#graph.viewport({ zoom: 1, pan });
    this.#moveNodes();
    this.#placeLabels();
  }

  panBy(x, y) {
    this.#graph.panBy({ x, y });
    this.#onSteer();
  }

  zoomBy(factor) {
    const renderedPosition = { x: this.#size.width / 2, y: this.#size.height / 2 };
    this.#graph.zoom({ level: this.#graph.zoom() * factor, renderedPosition });
    this.#onSteer();
  }

  #onSteer() {
    this.#steered = true;
    this.#hideTip();
    this.#nextFrame ??= requestAnimationFrame(() => {
      this.#nextFrame = null;
      const zoomed = this.#graph.zoom() !== 1;
      if (!this.#large && this.#parts.size <= FOLDED_AT_ONCE) this.#foldZoom();
      if (zoomed) this.#labels.follow(...this.#shapes());
      this.#labels.pan(this.#graph.pan());
    });
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => this.#placeLabels(), SETTLE);
  }

  #foldZoom() {
    if (this.#graph.zoom() === 1) return;
    this.#scale *= this.#graph.zoom();
    this.#graph.viewport({ zoom: 1, pan: { ...this.#graph.pan() } });
    this.#moveNodes();
  }

  #onResize() {
    const size = { width: this.#frame.clientWidth, height: this.#frame.clientHeight };
    if (!this.#scene || (size.width === this.#size.width && size.height === this.#size.height))
      return;
    this.#size = size;
    this.#graph.resize();
    if (this.#steered) return this.#placeLabels();
    this.#points = project(this.#scene, size);
    this.#draw();
    this.fit();
  }

  #at(id, zoom = 1) {
    const { x, y } = this.#points.get(id);
    return { x: x * this.#scale * zoom, y: y * this.#scale * zoom };
  }

  #route({ ends, lane, look }) {
    const stream = look.kind in STAGES;
    if (!lane && !stream) return PLAIN;
    const [a, b] = ends.map((end) => ({ ...this.#points.get(end), ...this.#parts.get(end).look }));
    const [start, end] = endOffsets(a, b, lane).map(
      ({ x, y }) => `${Math.round(x)}px ${Math.round(y)}px`,
    );
    return { plain: false, start, end };
  }

  /** Changes only what differs from the scene. Returns whether anything came or went. */
  #draw() {
    const graph = this.#graph;
    const added = [];
    const gone = graph.elements().filter((element) => !this.#parts.has(element.id()));
    graph.batch(() => {
      gone.remove();
      for (const part of this.#parts.values()) {
        const { id, ends, look } = part;
        const data = ends ? { ...look, ...this.#route(part) } : look;
        const element = graph.getElementById(id);
        if (element.empty()) {
          added.push(
            ends
              ? { group: "edges", data: { id, source: ends[0], target: ends[1], ...data } }
              : { group: "nodes", data: { id, ...data }, position: this.#at(id) },
          );
        } else if (Object.keys(data).some((key) => element.data(key) !== data[key])) {
          element.data(data);
        }
      }
      graph.add(added);
    });
    return added.length + gone.length > 0;
  }

  #moveNodes() {
    this.#graph.nodes().positions((node) => this.#at(node.id()));
    this.#graph.zoomRange({
      min: Math.min(1, SCALES.least / this.#scale),
      max: Math.max(1, SCALES.most / this.#scale),
    });
  }

  /** The nodes as boxes and the edges as lines, both by id. */
  #shapes() {
    const [marks, lines, zoom] = [new Map(), new Map(), this.#graph.zoom()];
    for (const {
      id,
      look: { width, height, faint },
    } of this.#scene.nodes) {
      const { x, y } = this.#at(id, zoom);
      marks.set(id, { x, y, width, height, faint });
    }
    for (const { id, ends, lane, look } of this.#scene.edges) {
      const [a, b] = shifted(marks.get(ends[0]), marks.get(ends[1]), lane);
      lines.set(id, { a, b, lane, width: look.width, stream: look.kind in STAGES });
    }
    return [marks, lines];
  }

  #placeLabels() {
    this.#foldZoom();
    const [pan, origin] = [this.#graph.pan(), this.#frame.getBoundingClientRect()];
    const boxOf = (element) => {
      const { x, y, width, height } = element.getBoundingClientRect();
      return {
        x: x + width / 2 - origin.x - pan.x,
        y: y + height / 2 - origin.y - pan.y,
        width,
        height,
      };
    };
    const covered = [...this.#frame.parentNode.querySelectorAll(".tools")].map(boxOf);
    this.#labels.place(...this.#shapes(), boxOf(this.#frame), covered);
    this.#labels.pan(pan);
  }

  #showTip({ target, renderedPosition: { x, y } }) {
    const lines = this.#parts.get(target.id())?.tip?.();
    if (!lines) return;
    render(
      lines.map((line) => html`<div>${line}</div>`),
      this.#tip,
    );
    const left = Math.max(4, Math.min(x + 14, this.#size.width - this.#tip.offsetWidth - 4));
    const below = y + 14 + this.#tip.offsetHeight < this.#size.height;
    this.#tip.style.translate = `${left}px ${below ? y + 14 : y - 14 - this.#tip.offsetHeight}px`;
    this.#tip.style.visibility = "visible";
  }

  #hideTip() {
    this.#tip.style.visibility = "";
  }
}
