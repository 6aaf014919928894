// Draws scenes with Cytoscape, and lets the user move around in them.
//
// Zooming moves the nodes apart but keeps marks and text at one size, as a street map does. So
// Cytoscape's own zoom is folded into `#scale` before each frame, and stays at 1.

import cytoscape from "../../vendor/cytoscape/cytoscape.esm.min.mjs";
import { html, render } from "../html.js";
import { STAGES } from "../tree.js";
import { bounds, inner, normal, project } from "./geometry.js";
import { Labels } from "./labels.js";
import { graphStyle } from "./style.js";

const SCALES = { least: 0.5, most: 40, fitted: 4 };
const SETTLE = 120; // ms without movement before the labels are placed afresh
const NO_OFFSET = "0px 0px";

export class Picture {
  #frame;
  #graph;
  #labels;
  #tip;
  #scene = null;
  #parts = new Map(); // the scene's nodes and edges, by id
  #points = new Map(); // the nodes' places at a scale of 1
  #scale = 1;
  #size;
  #steered = false; // the user has moved the view since it was fitted
  #timer;
  #nextFrame = null;

  constructor(frame, onPick) {
    const [canvas, layer, tip] = ["canvas", "labels", "tip"].map((className) =>
      frame.appendChild(Object.assign(document.createElement("div"), { className })),
    );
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
    });
    this.#graph.on("dragpan scrollzoom pinchzoom", () => this.#onSteer());
    this.#graph.on("tap", "node", ({ target }) => onPick(this.#parts.get(target.id()).node));
    this.#graph.on("mouseover tap", "node, edge", (event) => this.#showTip(event));
    this.#graph.on("mouseout", "node, edge", () => this.#hideTip());
    frame.addEventListener("mouseleave", () => this.#hideTip());
    new ResizeObserver(() => this.#onResize()).observe(frame);
    matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => this.#graph.style(graphStyle()));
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
    if (scene.kind !== before?.kind || refocused || (reframed && (scene.kind === "tree" || !this.#steered))) {
      this.fit();
    } else if (reframed || reshaped || rewritten) {
      this.#moveNodes();
      this.#placeLabels();
    }
  }

  fit() {
    if (!this.#points.size) return;
    const focus = this.#scene.focus.map((id) => this.#points.get(id)).filter(Boolean);
    const [box, room] = [bounds(focus.length ? focus : [...this.#points.values()]), inner(this.#size)];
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
      if (this.#graph.zoom() !== 1) {
        this.#scale *= this.#graph.zoom();
        this.#graph.viewport({ zoom: 1, pan: { ...this.#graph.pan() } });
        this.#moveNodes();
        this.#labels.follow(...this.#shapes());
      }
      this.#labels.pan(this.#graph.pan());
    });
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => this.#placeLabels(), SETTLE);
  }

  #onResize() {
    const size = { width: this.#frame.clientWidth, height: this.#frame.clientHeight };
    if (!this.#scene || (size.width === this.#size.width && size.height === this.#size.height)) return;
    this.#size = size;
    this.#graph.resize();
    if (this.#steered) return this.#placeLabels();
    this.#points = project(this.#scene, size);
    this.#draw();
    this.fit();
  }

  #at(id) {
    const { x, y } = this.#points.get(id);
    return { x: x * this.#scale, y: y * this.#scale };
  }

  #offset({ ends, lane = 0 }) {
    const across = normal(...ends.map((end) => this.#points.get(end)));
    return { x: Math.round(across.x * lane), y: Math.round(across.y * lane) };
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
        let data = look;
        if (ends) {
          const { x, y } = this.#offset(part);
          const offset = `${x}px ${y}px`;
          data = { ...look, offset, plain: offset === NO_OFFSET && !(look.kind in STAGES) };
        }
        const element = graph.getElementById(id);
        if (element.empty()) {
          added.push(ends
            ? { group: "edges", data: { id, source: ends[0], target: ends[1], ...data } }
            : { group: "nodes", data: { id, ...data }, position: this.#at(id) });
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
    this.#graph.zoomRange({ min: Math.min(1, SCALES.least / this.#scale), max: Math.max(1, SCALES.most / this.#scale) });
  }

  /** The nodes as boxes and the edges as lines, both by id. */
  #shapes() {
    const marks = new Map(
      this.#scene.nodes.map(({ id, look: { width, height, faint } }) => [id, { ...this.#at(id), width, height, faint }]),
    );
    const lines = new Map(
      this.#scene.edges.map((edge) => {
        const offset = this.#offset(edge);
        const [a, b] = edge.ends.map((end) => ({ x: marks.get(end).x + offset.x, y: marks.get(end).y + offset.y }));
        return [edge.id, { a, b, width: edge.look.width, stream: edge.look.kind in STAGES }];
      }),
    );
    return [marks, lines];
  }

  #placeLabels() {
    const [pan, origin] = [this.#graph.pan(), this.#frame.getBoundingClientRect()];
    const boxOf = (element) => {
      const { x, y, width, height } = element.getBoundingClientRect();
      return { x: x + width / 2 - origin.x - pan.x, y: y + height / 2 - origin.y - pan.y, width, height };
    };
    const covered = [...this.#frame.parentNode.querySelectorAll(".tools, .notice")].map(boxOf);
    this.#labels.place(...this.#shapes(), boxOf(this.#frame), covered);
    this.#labels.pan(pan);
  }

  #showTip({ target, renderedPosition: { x, y } }) {
    const lines = this.#parts.get(target.id())?.tip?.();
    if (!lines) return;
    render(lines.map((line) => html`<div>${line}</div>`), this.#tip);
    const left = Math.max(4, Math.min(x + 14, this.#size.width - this.#tip.offsetWidth - 4));
    const below = y + 14 + this.#tip.offsetHeight < this.#size.height;
    this.#tip.style.translate = `${left}px ${below ? y + 14 : y - 14 - this.#tip.offsetHeight}px`;
    this.#tip.style.visibility = "visible";
  }

  #hideTip() {
    this.#tip.style.visibility = "";
  }
}
