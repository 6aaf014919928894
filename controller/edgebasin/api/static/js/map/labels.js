// The picture's text. It is part of the page rather than of the canvas, so it stays sharp.

import { html, render } from "../html.js";
import { Icon } from "../icons.js";
import { centreOf, place } from "./placement.js";

const MOST_VNFS = 8;

function content({ kind, name, remark, lost, vnfs, instances, live, planned, verdict, stacked }) {
  if (kind === "cut") return html`<${Icon} name="cross" />`;
  if (kind === "rate") {
    const measured = live && html`<b>${live}</b>${stacked ? html`<br />` : " / "}`;
    return html`${verdict && html`<${Icon} name="warning" />`}${measured}${planned}`;
  }
  return html`
    <span class="name">${name}</span>${remark && html` <span class=${lost ? "lost" : "remark"}>${remark}</span>`}
    ${instances > 0 && html` <b>×${instances}</b>`}
    ${vnfs
      .slice(0, MOST_VNFS)
      .map(
        (vnf) =>
          html`<span class="vnf"><span class="name">${vnf.name}</span> <b>×${vnf.instances}</b></span>`,
      )}
    ${vnfs.length > MOST_VNFS && html`<span class="vnf">and ${vnfs.length - MOST_VNFS} more</span>`}`;
}

/** The CSS transform that lays a line of 1 px from a card's middle between its edge and its node. */
function leader({ dx, dy }, size, mark) {
  const within = (value, side) => Math.max(-side / 2, Math.min(side / 2, value));
  const [x, y] = [within(-dx, size.width), within(-dy, size.height)];
  const length = Math.hypot(dx + x, dy + y) - mark.height / 2;
  return `translate(${x}px, ${y}px) rotate(${Math.atan2(-dy - y, -dx - x)}rad) scaleX(${length})`;
}

export class Labels {
  #layer;
  #items = new Map(); // by id: {element, text, size, kind, rank}
  #spots = new Map();

  constructor(layer) {
    this.#layer = layer;
  }

  /** Writes the labels of these nodes and edges. Returns whether they need placing again. */
  write(owners) {
    const earlier = this.#items;
    const rewritten = [];
    this.#items = new Map();
    for (const { id, label, node } of owners) {
      const item = earlier.get(id) ?? {
        element: this.#layer.appendChild(document.createElement("div")),
      };
      const text = JSON.stringify({ ...label, rank: 0 });
      if (text !== item.text) {
        item.element.className = `label ${label.kind}`;
        Object.assign(
          item.element.dataset,
          node === undefined ? { link: label.link ?? "" } : { node },
        );
        render(content(label), item.element);
        rewritten.push(item);
      }
      this.#items.set(
        id,
        Object.assign(item, { text, kind: label.kind, rank: label.rank, remark: label.remark }),
      );
    }
    let changed = false;
    for (const [id, { element }] of earlier) {
      if (this.#items.has(id)) continue;
      element.remove();
      changed = true;
    }
    for (const item of rewritten) {
      const size = { width: item.element.offsetWidth, height: item.element.offsetHeight };
      changed ||= size.width !== item.size?.width || size.height !== item.size.height;
      item.size = size;
    }
    return changed;
  }

  /** `marks` and `lines` are by id. `covered` are the boxes that other things lie over. */
  place(marks, lines, view, covered) {
    const labels = [...this.#items].map(([id, item]) => ({
      ...item,
      id,
      mark: marks.get(id),
      line: lines.get(id),
    }));
    this.#spots = place(
      labels,
      [...marks.values()],
      [...lines.values()],
      view,
      covered,
      this.#spots,
    );
    for (const [id, { element, size }] of this.#items) {
      const spot = this.#spots.get(id);
      element.style.visibility = spot ? "visible" : "";
      element.style.setProperty("--leader", spot?.isFar ? leader(spot, size, marks.get(id)) : "");
    }
    this.follow(marks, lines);
  }

  /** Moves the labels with their marks and lines, each staying on its side. */
  follow(marks, lines) {
    for (const [id, spot] of this.#spots) {
      if (!this.#items.has(id)) continue;
      const { element, size } = this.#items.get(id);
      const { x, y } = centreOf({ mark: marks.get(id), line: lines.get(id) }, spot);
      element.style.translate = `${Math.round(x - size.width / 2)}px ${Math.round(y - size.height / 2)}px`;
    }
  }

  pan({ x, y }) {
    this.#layer.style.translate = `${Math.round(x)}px ${Math.round(y)}px`;
  }
}
