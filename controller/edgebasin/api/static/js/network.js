// The controller's topology, arranged for look-up.

export const pairKey = (a, b) => JSON.stringify(a < b ? [a, b] : [b, a]);

const sum = (values) => (values.includes(null) ? null : values[0] + values[1]);

function readNode(node, point) {
  const lost = !node.connected ? "switch lost" : node.cloudlet === "lost" ? "cloudlet lost" : null;
  const share = node.capacity ? Math.min(1, (node.used + node.load) / node.capacity) : null;
  return {
    ...node,
    name: node.label || node.id,
    lost,
    share,
    at: point && { x: point[0], y: -point[1] },
  };
}

export function readNetwork(topology, points) {
  const nodes = topology.nodes.map((node) => readNode(node, points.get(node.id)));
  const byId = new Map(nodes.map((node) => [node.id, node]));
  const drawn = nodes.filter((node) => node.at);
  return {
    nodes,
    byId,
    drawn,
    drawing: JSON.stringify(drawn.map((node) => [node.id, node.at])),
    nameOf: (id) => byId.get(id)?.name ?? id,
    links: topology.links.map((link) => ({
      ...link,
      key: JSON.stringify([link.ends, link.ports]),
      total: { planned: sum(link.planned), live: link.up ? sum(link.measured) : null },
    })),
  };
}
