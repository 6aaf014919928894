// Turning a scene's coordinates into pixels.

const MOST_STRETCH = 1.45; // a degree of latitude is about this much longer than one of longitude
const TREE_CELL = { x: 170, y: 120 }; // px, at most
const ROOMY = 72; // px between nodes, which is enough for an arrow and a rate
const ARROW = 14; // px long
const LEAST_MARGIN = 34; // px above and below the nodes, for their names
const SPREAD_UP_TO = 600; // nodes

export function bounds(points) {
  const [xs, ys] = [points.map((point) => point.x), points.map((point) => point.y)];
  const [left, right, top, bottom] = [
    Math.min(...xs),
    Math.max(...xs),
    Math.min(...ys),
    Math.max(...ys),
  ];
  return {
    x: (left + right) / 2,
    y: (top + bottom) / 2,
    width: right - left,
    height: bottom - top,
  };
}

/** The part of a picture that nodes may use; labels need the rest. */
export const inner = ({ width, height }) => ({
  width: Math.max(50, width - 2 * Math.min(72, width / 8)),
  height: Math.max(50, height - 2 * Math.min(56, Math.max(LEAST_MARGIN, height / 8))),
});

/** Nudges apart the nodes that lie too close to be told apart, and leaves the others alone. */
function spread(points, least) {
  for (let round = 0, moved = true; moved && round < 12; round++) {
    moved = false;
    for (let i = 0; i < points.length; i++) {
      for (let j = 0; j < i; j++) {
        const [a, b] = [points[i], points[j]];
        const dx = b.x - a.x || 0.01;
        const dy = b.y - a.y;
        if (dx * dx + dy * dy >= (least - 1) ** 2) continue;
        const push = (least / Math.hypot(dx, dy) - 1) / 2;
        [a.x, a.y, b.x, b.y] = [a.x - push * dx, a.y - push * dy, b.x + push * dx, b.y + push * dy];
        moved = true;
      }
    }
  }
}

/** Each node's place, by id, around the origin and so that all fit into `size`. */
export function project(scene, size) {
  if (!scene.nodes.length) return new Map();
  const [room, box] = [inner(size), bounds(scene.nodes.map((node) => node.at))];
  const fitting = { x: room.width / (box.width || 1e-9), y: room.height / (box.height || 1e-9) };
  const most =
    scene.kind === "tree"
      ? TREE_CELL
      : { x: fitting.y * MOST_STRETCH, y: fitting.x * MOST_STRETCH };
  const points = scene.nodes.map(({ at }) => ({
    x: (at.x - box.x) * Math.min(fitting.x, most.x),
    y: (at.y - box.y) * Math.min(fitting.y, most.y),
  }));
  if (scene.kind === "map" && points.length <= SPREAD_UP_TO) {
    spread(points, Math.min(ROOMY, 0.5 * Math.sqrt((room.width * room.height) / points.length)));
  }
  return new Map(scene.nodes.map((node, index) => [node.id, points[index]]));
}

/** The unit vector at a right angle to the way from `a` to `b`. */
export function normal(a, b) {
  const length = Math.hypot(b.x - a.x, b.y - a.y) || 1;
  return { x: (a.y - b.y) / length, y: (b.x - a.x) / length };
}

/** The ends of the line from `a` to `b`, moved sideways by `lane`. */
export function shifted(a, b, lane) {
  if (!lane) return [a, b];
  const across = normal(a, b);
  return [a, b].map(({ x, y }) => ({ x: x + across.x * lane, y: y + across.y * lane }));
}

/**
 * Where a line between two marks starts and ends, from their centres. Cytoscape puts an arrow's tip
 * halfway, so the line slides on under the marks until the arrow's body is halfway instead.
 */
export function endOffsets(a, b, lane) {
  const across = normal(a, b);
  if (lane) return [a, b].map(() => ({ x: across.x * lane, y: across.y * lane }));
  const along = (distance) => ({ x: across.y * distance, y: -across.x * distance });
  const reach = ({ width, height }) => height / 2 - 2 + ((width - height) / 2) * across.y ** 8;
  return [along(reach(a)), along(Math.min(reach(b), ARROW - reach(b)))];
}

/** The area that two boxes, each a centre and a size, have in common. */
export function overlap(a, b) {
  const width = (a.width + b.width) / 2 - Math.abs(a.x - b.x);
  if (width <= 0) return 0;
  const height = (a.height + b.height) / 2 - Math.abs(a.y - b.y);
  return height <= 0 ? 0 : Math.min(width, a.width, b.width) * Math.min(height, a.height, b.height);
}

export function crosses({ a, b }, box) {
  const [dx, dy] = [b.x - a.x, b.y - a.y];
  const [x, y] = [(a.x + b.x) / 2 - box.x, (a.y + b.y) / 2 - box.y];
  return (
    2 * Math.abs(x) < box.width + Math.abs(dx) &&
    2 * Math.abs(y) < box.height + Math.abs(dy) &&
    2 * Math.abs(x * dy - y * dx) < box.width * Math.abs(dy) + box.height * Math.abs(dx)
  );
}
