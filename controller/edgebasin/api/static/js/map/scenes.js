// What the picture should hold: the network with a tree on it, or the tree alone.
//
// A scene has `nodes` and `edges`, each with an `id`, the `look` that the style sheet of the graph
// reads, and perhaps a `label` and a `tip`. A part that stands for a `node` or a `link` of the
// network names it. `frame` changes when the nodes' places do.

import { amount, liveRate, percent } from "../format.js";
import { ROLES } from "../icons.js";
import { pairKey } from "../network.js";
import { describeLoad } from "../panels/cloudlets.js";
import { hopKey, STAGES } from "../tree.js";
import { bounds } from "./geometry.js";

const LARGE = 40; // nodes
const MANY_HOPS = 12; // beyond which arrows are smaller
const DEEP = 6; // hops, beyond which a live rate stands above the planned one, to save width
const LANE = 13; // px between streams on one link
// When labels compete for room, the lowest rank wins.
const RANKS = { vnfs: 0, role: 1, down: 2, rate: 3, transit: 4, quiet: 5 };

export const isLarge = (network) => network.nodes.length > LARGE;

/** Whether the links are so long, for the nodes' spacing, that a tree would be lost among them. */
export function isTangle(network) {
  const places = new Map(network.drawn.map(({ id, at }) => [id, at]));
  if (places.size <= LARGE) return false;
  const lengths = network.links
    .map((link) => link.ends.map((end) => places.get(end)))
    .map(([a, b]) => (a && b ? Math.hypot(a.x - b.x, a.y - b.y) : 0));
  const { width, height } = bounds([...places.values()]);
  return total(lengths) / lengths.length > 2 * Math.sqrt((width * height) / places.size);
}

function groups(items, keyOf) {
  const grouped = new Map();
  for (const item of items) {
    const key = keyOf(item);
    if (grouped.has(key)) grouped.get(key).push(item);
    else grouped.set(key, [item]);
  }
  return grouped;
}

const total = (values) => values.reduce((a, b) => a + b, 0);
const largest = (values) => values.reduce((a, b) => Math.max(a, b), 0) || 1;
// In half pixels, so that a rate's noise does not redraw the picture.
const width = (share, least, most) => Math.round(2 * (least + (most - least) * share)) / 2;

/** One node of the picture, for a node of the network and the steps that it holds. */
function sceneNode(id, node, at, steps, { hasTree, large, compact }) {
  const roles = Object.keys(ROLES).filter((role) =>
    steps.some((step) => step.roles.includes(role)),
  );
  const vnfs = [
    ...groups(
      steps.flatMap((step) => step.vnfs),
      (vnf) => vnf.name,
    ),
  ].map(([name, same]) => ({ name, instances: total(same.map((vnf) => vnf.instances)) }));
  const kind = roles.length ? "roles" : node.lost ? "down" : node.capacity ? "cloudlet" : "switch";
  const aside = hasTree && !steps.length;
  const size = {
    roles: compact ? 21 : 26,
    down: 16,
    cloudlet: (large ? (aside ? 9 : 13) : hasTree ? 16 : 24) * (!compact ? 1 : large ? 0.55 : 0.7),
    switch: 8,
  }[kind];
  const rank = vnfs.length
    ? "vnfs"
    : roles.length
      ? "role"
      : node.lost
        ? "down"
        : steps.length
          ? "transit"
          : "quiet";
  const merges = steps.filter((step) => step.inputs > 1);
  const trouble = node.lost ?? (steps.some((step) => step.isLeftOut) ? "not served" : null);
  return {
    id,
    node: node.id,
    at,
    look: {
      kind,
      roles: roles.join(" "),
      width: size + 18 * Math.max(0, roles.length - 1),
      height: size,
      load: Math.round(100 * (node.share ?? 0)),
      faint: aside && large && !node.lost,
    },
    label: {
      kind: rank,
      rank: RANKS[rank] - (node.share ?? 0) / 2,
      name: node.name,
      remark: trouble ?? (!hasTree && node.share > 0 && percent(node.share)),
      lost: Boolean(trouble),
      // A small picture has room only for their number.
      vnfs: compact ? [] : vnfs,
      instances: compact && total(vnfs.map((vnf) => vnf.instances)),
    },
    tip: () => [
      node.name === node.id ? node.name : `${node.name} (${node.id})`,
      node.lost ??
        (node.capacity
          ? describeLoad(node)
          : node.isHost
            ? "A host that runs no functions"
            : "A switch that only forwards"),
      ...(compact ? vnfs.map((vnf) => `${vnf.name} ×${vnf.instances}`) : []),
      ...merges.map((step) => `${step.inputs} streams merge to a rate of ${amount(step.rate)}`),
      ...(node.address ? [`Host ${node.address}`] : []),
    ],
  };
}

const clickHint = ({ mode }) => (mode.links ? ["Click to change this link"] : []);

/** One arrow for hops that share their link, direction and stage. */
function streamEdge(id, ends, hops, network, { tree, rates, move, compact }, { lane, stacked }) {
  const [{ from, to, stage }] = hops;
  const planned = total(hops.map((hop) => hop.rate));
  const readings = hops.map((hop) => rates?.links.get(hop.id));
  const live = readings.every((each) => each?.live != null)
    ? total(readings.map((r) => r.live))
    : null;
  // Switches count what crosses links, and not what crosses a host's cable.
  const isCable = [from, to].some((node) => network.byId.get(node)?.isHost);
  const verdict = readings.find((each) => each?.verdict)?.verdict;
  const share = Math.min(1, planned / largest(tree.hops.map((hop) => hop.rate)));
  const fresh = Boolean(move?.taken.has(hopKey(hops[0])));
  return {
    id,
    ends,
    lane,
    link: !isCable && [from, to],
    look: {
      kind: stage,
      width: width(share, 2, 3.5),
      fresh,
      arrow: compact ? 1.2 : tree.hops.length > MANY_HOPS ? 1.45 : 1.85,
    },
    label: {
      kind: "rate",
      rank: RANKS.rate - (verdict ? 0.5 : 0),
      link: `${from} → ${to}`,
      live: rates === undefined || isCable || !network.mode.isLive ? null : liveRate(live),
      planned: amount(planned),
      verdict,
      stacked,
    },
    tip: () => [
      `${network.nameOf(from)} → ${network.nameOf(to)}`,
      `Planned ${amount(planned)}${live === null ? "" : `, live ${liveRate(live)}`}`,
      `A stream ${STAGES[stage]}`,
      ...(isCable ? [] : clickHint(network)),
    ],
  };
}

function linkEdge(link, network, { hasTree, traffic, large }, busiest, lane) {
  const { planned, live } = link.total;
  const carrying = traffic && link.up && (planned > 0 || live >= busiest / 20);
  const share = Math.round(6 * Math.min(1, (live ?? planned) / busiest)) / 6;
  const rate = {
    kind: "rate",
    rank: RANKS.quiet + 0.5,
    live: network.mode.isLive ? liveRate(live) : null,
    planned: amount(planned),
  };
  const [a, b] = link.ends.map(network.nameOf);
  const flow = (from, to, end) =>
    `${from} → ${to}: planned ${amount(link.planned[end])}` +
    (network.mode.isLive ? `, live ${liveRate(link.measured[end])}` : "");
  return {
    id: `link ${link.key}`,
    ends: link.ends.map((node) => `node ${node}`),
    lane,
    link: link.ends,
    look: {
      kind: !link.up ? "down" : carrying ? "traffic" : "link",
      width: !link.up
        ? 1.5
        : carrying
          ? width(share, large ? 1 : 1.5, large ? 4 : 8)
          : large
            ? 1
            : 1.5,
      faint: hasTree && large && link.up,
    },
    label: !link.up ? { kind: "cut", rank: -1, link: link.ends.join(" – ") } : carrying && rate,
    tip: () => [
      `${a} – ${b}`,
      ...(link.up ? [flow(a, b, 0), flow(b, a, 1)] : [`This link is ${network.mode.down}`]),
      `Price ${amount(link.price)}`,
      ...(link.delay ? [`Delay ${amount(link.delay)} ms`] : []),
      ...(link.capacity === null ? [] : [`Capacity ${amount(link.capacity)} in each direction`]),
      ...clickHint(network),
    ],
  };
}

/** Calls `make` for each item, with its sideways offset among those on the same pair of nodes. */
function inLanes(items, endsOf, make) {
  return [...groups(items, (item) => pairKey(...endsOf(item))).values()].flatMap((same) =>
    same.map((item, index) => {
      const [a, b] = endsOf(item);
      return make(item, (a < b ? LANE : -LANE) * (index - (same.length - 1) / 2));
    }),
  );
}

function finished(scene) {
  const ids = new Set(scene.nodes.map((node) => node.id));
  const edges = scene.edges.filter((edge) => edge.ends.every((end) => ids.has(end)));
  const legend = new Set();
  for (const { look, label } of [...scene.nodes, ...edges]) {
    for (const entry of [look.kind, ...(look.roles?.split(" ") ?? [])]) legend.add(entry);
    if (look.fresh) legend.add("fresh");
    if (label?.live) legend.add("rates");
    if (label?.instances) legend.add("instances");
  }
  return { ...scene, edges, legend };
}

/** Until a draft has a plan, its ends stand in for the steps. */
const endpoints = ({ destination, sources }, { nodeOf }) => [
  { node: nodeOf(destination), roles: ["destination"], vnfs: [] },
  ...sources.map(({ node }) => ({ node: nodeOf(node), roles: ["source"], vnfs: [] })),
];

export function mapScene(network, slice) {
  const { tree, move, draft, compact, unserved = [] } = slice;
  const large = isLarge(network);
  const setting = { hasTree: Boolean(tree), traffic: !tree && !draft, large, compact };
  const leftOut = unserved.map((node) => ({ node: network.nodeOf(node), roles: ["source"], vnfs: [], isLeftOut: true }));
  const steps = tree?.steps ?? (draft ? endpoints(draft, network) : []);
  const stepsOn = groups([...steps, ...leftOut], (step) => step.node);
  const nodes = network.drawn.map((node) =>
    sceneNode(`node ${node.id}`, node, node.at, stepsOn.get(node.id) ?? [], setting),
  );
  const endsOf = ({ from, to }) => [`node ${from}`, `node ${to}`];
  const used = new Set(tree?.hops.map((hop) => pairKey(hop.from, hop.to)));
  const busiest = slice.busiest || largest(network.links.map((link) => link.total.planned));
  const links = inLanes(
    network.links.filter((link) => !link.up || !used.has(pairKey(...link.ends))),
    (link) => link.ends,
    (link, lane) => linkEdge(link, network, setting, busiest, lane),
  );
  const cables = network.cables
    .filter((cable) => !used.has(pairKey(...cable.ends)))
    .map(({ ends, up }) => ({
      id: `cable ${ends[0]}`,
      ends: ends.map((node) => `node ${node}`),
      look: { kind: up ? "link" : "down", width: 1, faint: setting.hasTree && setting.large && up },
    }));
  const former = (move?.left ?? []).map((hop) => ({
    id: `former ${hopKey(hop)}`,
    ends: endsOf(hop),
    link: [hop.from, hop.to],
    look: { kind: "former", width: 9 },
  }));
  const streams = inLanes(
    [...groups(tree?.hops ?? [], (hop) => `stream ${hopKey(hop)} ${hop.stage}`)],
    ([, [hop]]) => [hop.from, hop.to],
    ([id, hops], lane) => streamEdge(id, endsOf(hops[0]), hops, network, slice, { lane }),
  );
  const focus =
    setting.large && tree ? [...stepsOn.keys()].sort().map((node) => `node ${node}`) : [];
  return finished({
    kind: "map",
    frame: network.drawing,
    focus,
    nodes,
    edges: [...links, ...cables, ...former, ...streams],
  });
}

/** Sources on the left and the destination on the right. A node shows once for each visit. */
export function treeScene(network, slice) {
  const { steps, hops } = slice.tree;
  const stacked = steps.some((step) => step.depth > DEEP);
  // A long, thin tree has height to spare, and its names need it.
  const zigzag = stacked && steps.filter((step) => !step.children.length).length <= 2;
  const rowOf = new Map();
  let leaves = 0;
  const nodes = steps.map((step) => {
    const rows = step.children.map((child) => rowOf.get(child));
    rowOf.set(step, rows.length ? (rows[0] + rows.at(-1)) / 2 : leaves++);
    const node = network.byId.get(step.node) ?? { id: step.node, name: step.node, share: null };
    const at = { x: -step.depth, y: rowOf.get(step) + (zigzag && step.depth % 2 ? 0.5 : 0) };
    return sceneNode(`step ${step.id}`, node, at, [step], { hasTree: true, compact: slice.compact });
  });
  const hopOf = new Map(hops.map((hop) => [hop.id, hop]));
  const edges = steps.slice(0, -1).map((step) => {
    const ends = [`step ${step.id}`, `step ${step.next.id}`];
    return hopOf.has(step.id)
      ? streamEdge(ends.join(), ends, [hopOf.get(step.id)], network, slice, { stacked })
      : { id: ends.join(), ends, look: { kind: "local", width: 1.5 } };
  });
  const frame = JSON.stringify(nodes.map((node) => [node.id, node.at]));
  return finished({ kind: "tree", frame, focus: [], nodes, edges });
}
