// Finding room for labels, so that they cover neither each other nor the tree.

import { crosses, normal, overlap } from "./geometry.js";

const GAP = 3; // px
const COSTS = { stream: 260, link: 18, preference: 3, outside: 4, move: 12 };
const ESSENTIAL = new Set(["cut", "vnfs", "role", "down"]);
const MOST_QUIET = 40; // labels that only give bearings; more would bury the picture
// Above, below, beside, and then the corners.
const SIDES = [[0, -1], [0, 1], [1, 0], [-1, 0], [1, -1], [-1, -1], [1, 1], [-1, 1]];
const ALONG = [0.5, 0.38, 0.62, 0.27, 0.73];

function aroundNode(mark, { width, height }) {
  const spot = ([sx, sy], slide = 0) => {
    const share = sx && sy ? 0.36 : 0.5;
    return {
      dx: sx * (mark.width * share + width / 2 + GAP) + slide * Math.max(0, width / 2 - 12),
      dy: sy * (mark.height * share + height / 2 + GAP),
    };
  };
  const slid = SIDES.slice(0, 2).flatMap((side) => [spot(side, 1), spot(side, -1)]);
  return [...SIDES.map((side) => spot(side)), ...slid];
}

function besideLine({ a, b, width: thickness }, { width, height }) {
  const across = normal(a, b);
  const reach = (Math.abs(across.x) * width + Math.abs(across.y) * height + thickness) / 2;
  const sides = across.y < 0 ? [1, -1] : [-1, 1];
  return ALONG.flatMap((along) =>
    sides.map((side) => ({
      along,
      dx: side * across.x * (reach + GAP + 2),
      dy: side * across.y * (reach + GAP + 2),
    })),
  );
}

/** The centre of a label that belongs to a mark or a line. */
export function centreOf({ mark, line }, { along, dx, dy }) {
  if (mark) return { x: mark.x + dx, y: mark.y + dy };
  const { a, b } = line;
  return { x: a.x + along * (b.x - a.x) + dx, y: a.y + along * (b.y - a.y) + dy };
}

/**
 * Chooses a spot for each label that has room, by id. A label has a `kind`, a `rank`, a `size`, and
 * its `mark` or `line`. It leans to the spot that it had `before`.
 */
export function place(labels, marks, lines, view, covered, before) {
  const inSight = (box) => overlap(box, view) > 0;
  const visible = marks.filter(inSight);
  const crowded = visible.length > MOST_QUIET;
  const hasTree = lines.some((line) => line.stream);
  // Among many nodes no spot is free of faint ones, so those give way.
  const taken = [...covered, ...visible.filter((mark) => !mark.faint)];
  const obstacles = lines.filter((line) => (line.stream || !crowded) && crosses(line, view));
  const spots = new Map();
  let quiet = 0;
  for (const label of labels.toSorted((a, b) => a.rank - b.rank)) {
    const { id, kind, size, mark, line } = label;
    if (!inSight({ ...centreOf(label, { along: 0.5, dx: 0, dy: 0 }), width: 1, height: 1 })) continue;
    const minor = kind === "quiet" || (kind === "rate" && !line.stream);
    if (minor && crowded && (hasTree || kind === "rate" || quiet >= MOST_QUIET / 2)) continue;
    const choices =
      kind === "cut" ? [{ along: 0.5, dx: 0, dy: 0 }] : mark ? aroundNode(mark, size) : besideLine(line, size);
    let best = null;
    choices.forEach((spot, index) => {
      const box = { ...centreOf(label, spot), ...size };
      let clash = COSTS.outside * Math.max(0, size.width * size.height - overlap(box, view) - 1);
      for (const other of taken) clash += overlap(box, other);
      if (clash > 8 && !ESSENTIAL.has(kind)) return;
      let cost = 2 * clash + COSTS.preference * index + COSTS.move * (before.get(id)?.index !== index);
      for (const other of obstacles) {
        if (!crosses(other, box)) continue;
        if (other.stream && kind === "rate") return; // it would read as that stream's
        cost += other.stream ? COSTS.stream : COSTS.link * other.width;
      }
      if (!best || cost < best.cost) best = { ...spot, index, cost, box };
    });
    if (!best) continue;
    quiet += minor;
    spots.set(id, best);
    taken.push({ ...best.box, width: size.width + 2 * GAP });
  }
  return spots;
}
