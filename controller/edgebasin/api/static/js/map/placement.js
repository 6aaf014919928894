// Finding room for labels, so that they cover neither each other nor the tree.

import { bounds, crosses, normal, overlap } from "./geometry.js";

const GAPS = [3, 11]; // px from what is labelled: as a rule, and at need
const FAR_GAP = 30; // where streams meet, a card fits between them only further out
const MIDDLE = { along: 0.5, dx: 0, dy: 0 };
const COSTS = { stream: 260, link: 18, preference: 3, outside: 4, move: 12, far: 100 };
const ESSENTIAL = new Set(["cut", "vnfs", "role", "down"]);
const CROWD = 50; // nodes in sight, beyond which the names of bystanders would bury the picture
const ROOM_A_NODE = 6000; // px², below which a small picture is crowded with fewer
const MOST_REMARKS = 12; // of those, the fullest cloudlets keep theirs
// Above, below, beside, and then the corners.
const SIDES = [
  [0, -1],
  [0, 1],
  [1, 0],
  [-1, 0],
  [1, -1],
  [-1, -1],
  [1, 1],
  [-1, 1],
];
const ALONG = [0.5, 0.38, 0.62, 0.27, 0.73];

function aroundNode(mark, { width, height }, gap) {
  const spot = ([sx, sy], slide = 0) => {
    const share = sx && sy ? 0.36 : 0.5;
    return {
      dx: sx * (mark.width * share + width / 2 + gap) + slide * Math.max(0, width / 2 - 12),
      dy: sy * (mark.height * share + height / 2 + gap),
    };
  };
  const slid = SIDES.slice(0, 2).flatMap((side) => [spot(side, 1), spot(side, -1)]);
  return [...SIDES.map((side) => spot(side)), ...slid];
}

function besideLine({ a, b, lane, width: thickness }, { width, height }, gap) {
  const across = normal(a, b);
  const reach =
    (Math.abs(across.x) * width + Math.abs(across.y) * height + thickness) / 2 + gap + 3;
  // Below a level line, since names prefer the space above.
  const first = Math.abs(across.y) > 0.99 === across.y > 0 ? 1 : -1;
  // On a shared link, only the outer side is a stream's own.
  const sides = lane ? [Math.sign(lane)] : [first, -first];
  return ALONG.flatMap((along) =>
    sides.map((side) => ({ along, dx: side * across.x * reach, dy: side * across.y * reach })),
  );
}

function choicesFor({ kind, mark, line, size }) {
  if (kind === "cut") return [MIDDLE];
  const isCard = kind === "vnfs" && size.height > FAR_GAP; // a single line would seem to be another node's
  const far = isCard ? aroundNode(mark, size, FAR_GAP).map((spot) => ({ ...spot, isFar: true })) : [];
  return [...GAPS.flatMap((gap) => (mark ? aroundNode(mark, size, gap) : besideLine(line, size, gap))), ...far];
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
  const crowded = visible.length > Math.min(CROWD, (view.width * view.height) / ROOM_A_NODE);
  const hasTree = lines.some((line) => line.stream);
  // Among many nodes no spot is free of faint ones, so those give way.
  const solid = [...covered, ...visible.filter((mark) => !mark.faint)];
  const obstacles = lines.filter((line) => (line.stream || !crowded) && crosses(line, view));
  const written = [];

  function costOf(box, kind, near) {
    if (near.written.some((other) => overlap(box, other) > 0)) return Infinity;
    let clash = COSTS.outside * Math.max(0, box.width * box.height - overlap(box, view) - 1);
    for (const other of near.solid) clash += overlap(box, other);
    if (clash > 8 && !ESSENTIAL.has(kind)) return Infinity;
    let cost = 2 * clash;
    // A card is opaque, and arrows are wider than their lines.
    const room = kind === "vnfs" ? { ...box, width: box.width + 16, height: box.height + 6 } : box;
    for (const other of near.lines) {
      if (!crosses(other, room)) continue;
      if (other.stream && kind === "rate") return Infinity; // it would read as that stream's
      cost += other.stream ? COSTS.stream : COSTS.link * other.width;
    }
    return cost;
  }

  const spots = new Map();
  let quiet = 0;
  for (const label of labels.toSorted((a, b) => a.rank - b.rank)) {
    const { id, kind, size, line, remark } = label;
    const minor = kind === "quiet" || (kind === "rate" && !line.stream);
    if (minor && crowded && (hasTree || !remark || quiet >= MOST_REMARKS)) continue;
    if (!inSight({ ...centreOf(label, MIDDLE), width: 1, height: 1 })) continue;
    const choices = choicesFor(label);
    const boxes = choices.map((spot) => ({ ...centreOf(label, spot), ...size }));
    const { x, y, width, height } = bounds(boxes);
    const area = { x, y, width: width + size.width, height: height + size.height };
    const near = {
      written: written.filter((other) => overlap(area, other)),
      solid: solid.filter((other) => overlap(area, other)),
      lines: obstacles.filter((other) => crosses(other, area)),
    };
    const costs = boxes.map(
      (box, index) =>
        costOf(box, kind, near) +
        COSTS.preference * index +
        COSTS.far * Boolean(choices[index].isFar) +
        COSTS.move * (before.get(id)?.index !== index),
    );
    const index = costs.indexOf(Math.min(...costs));
    if (costs[index] === Infinity) continue;
    quiet += minor;
    spots.set(id, { ...choices[index], index });
    written.push({ ...boxes[index], width: size.width + 2 * GAPS[0] });
  }
  return spots;
}
