// The controller's topology, arranged for look-up.

export const pairKey = (a, b) => JSON.stringify(a < b ? [a, b] : [b, a]);

const sum = (values) => (values.includes(null) ? null : values[0] + values[1]);

function readNode(node) {
  const lost = !node.connected ? "switch lost" : node.cloudlet === "lost" ? "cloudlet lost" : null;
  const share = node.capacity ? Math.min(1, (node.used + node.load) / node.capacity) : null;
  return { ...node, name: node.label || node.id, lost, share };
}

export function readNetwork(topology) {
  const nodes = topology.nodes.map(readNode);
  const byId = new Map(nodes.map((node) => [node.id, node]));
  const drawn = nodes.filter((node) => node.drawn_at);
  return {
    nodes,
    byId,
    drawn,
    drawing: JSON.stringify(drawn.map((node) => [node.id, node.drawn_at])),
    hasCoordinates: nodes.some((node) => node.position),
    nameOf: (id) => byId.get(id)?.name ?? id,
    links: topology.links.map((link) => ({
      ...link,
      key: JSON.stringify([link.ends, link.ports]),
      total: { planned: sum(link.planned), live: link.up ? sum(link.measured) : null },
    })),
  };
}
